//! `shiftplane flow import` and `export`

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::Context;
use shiftplane_control::Refusal;
use shiftplane_control::flow_file::{FlowFile, Format};
use shiftplane_control::ledger::Origin;
use shiftplane_control::request::{Batch, FlowQuery};
use shiftplane_control::rpc::Client;
use shiftplane_control::spec::FlowSpec;
use shiftplane_control::view::FlowView;

use crate::operate::remote::{Manner, Remote};

#[derive(Clone, Copy, clap::ValueEnum)]
enum FileFormat {
    Yaml,
    Csv,
}

impl From<FileFormat> for Format {
    fn from(format: FileFormat) -> Self {
        match format {
            FileFormat::Yaml => Self::Yaml,
            FileFormat::Csv => Self::Csv,
        }
    }
}

#[derive(clap::Args)]
pub struct Import {
    /// A YAML or CSV file, or - for standard input
    file: PathBuf,
    /// The file's format [default: from its extension, or else its text]
    #[arg(long, ignore_case = true)]
    format: Option<FileFormat>,
    /// Also remove the flows that the file lacks, other than the config's
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    remote: Remote,
}

impl Import {
    pub fn run(self) -> anyhow::Result<()> {
        let format = self.format.map(Format::from);
        let file = match &self.file {
            path if path == Path::new("-") => {
                FlowFile::read(io::stdin(), "standard input", format)?
            }
            path => FlowFile::load(path, format)?,
        };
        let import = |switch: &mut Client| {
            let mut batch = Batch {
                put: file.flows.clone(),
                delete: Vec::new(),
            };
            if self.prune {
                let kept: HashSet<_> = file.flows.iter().map(|flow| &flow.name).collect();
                let others = lasting_flows(switch, None)?.into_iter();
                let others =
                    others.filter(|flow| flow.origin == Origin::Rpc && !kept.contains(&flow.name));
                batch.delete.extend(others.map(|flow| flow.name));
            }
            switch
                .batch(&batch, self.manner.options())
                .map_err(|refusal| file.locate(refusal))
        };
        self.remote
            .change(import, |summary| self.manner.summary(summary))
    }
}

#[derive(clap::Args)]
pub struct Export {
    /// The file to write [default: standard output]
    file: Option<PathBuf>,
    /// The format [default: from the file's extension, or else yaml]
    #[arg(long, ignore_case = true, conflicts_with = "json")]
    format: Option<FileFormat>,
    /// Only this egress port's flows
    #[arg(long)]
    port: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Export {
    pub fn run(self) -> anyhow::Result<()> {
        let flows = lasting_flows(&mut self.remote.client()?, self.port)?;
        let flows: Vec<FlowSpec> = flows.into_iter().map(|flow| flow.spec).collect();
        let file = self.file.filter(|path| path != Path::new("-"));
        let json = self.remote.json.then_some(Format::Json);
        let format = (json.or(self.format.map(Format::from)))
            .or(file.as_deref().and_then(Format::of))
            .unwrap_or(Format::Yaml);
        match file {
            None => Ok(format.write(&flows, BufWriter::new(io::stdout().lock()))?),
            Some(path) => replace(&path, |file| format.write(&flows, BufWriter::new(file)))
                .with_context(|| format!("cannot write {}", path.display())),
        }
    }
}

fn lasting_flows(switch: &mut Client, port: Option<String>) -> Result<Vec<FlowView>, Refusal> {
    let all = switch.all_flows(FlowQuery {
        port,
        ..FlowQuery::default()
    });
    all.filter(|flow| flow.as_ref().map_or(true, FlowView::is_lasting))
        .collect()
}

/// A write that fails leaves the earlier file whole.
fn replace(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let earlier = match fs::metadata(path) {
        Ok(about) if about.is_file() => about,
        _ => return write(&File::create(path)?),
    };
    let path = fs::canonicalize(path)?;
    let fresh = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    write(fresh.as_file())?;
    fresh.as_file().set_permissions(earlier.permissions())?;
    fresh.as_file().sync_all()?;
    Ok(fresh.persist(path).map(drop)?)
}
