//! Lists of flows in YAML and CSV, for `flow import` and `flow export`.

mod table;

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::Path;

use shiftplane_text::{Error, decode_text, read_text};

use crate::Refusal;
use crate::config::{Document, Step, to_yaml};
use crate::request::MAX_BATCH;
use crate::spec::FlowSpec;

const MAX_FILE_BYTES: u64 = 64 << 20;

/// How a list of flows is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// As in a config.
    Yaml,
    Json,
    /// A row for each flow, under the config's keys as headings.
    Csv,
}

impl Format {
    /// The format that a file's extension names, if any.
    pub fn of(path: &Path) -> Option<Self> {
        match &*path.extension()?.to_str()?.to_ascii_lowercase() {
            "yaml" | "yml" => Some(Self::Yaml),
            "json" => Some(Self::Json),
            "csv" | "tsv" => Some(Self::Csv),
            _ => None,
        }
    }

    /// Writes flows so that [`FlowFile`] reads them back the same.
    pub fn write(self, flows: &[FlowSpec], mut output: impl Write) -> io::Result<()> {
        match self {
            Self::Csv => table::write(flows, &mut output)?,
            Self::Json => {
                serde_json::to_writer_pretty(&mut output, &BTreeMap::from([("flows", flows)]))?;
                writeln!(output)?;
            }
            Self::Yaml if flows.is_empty() => writeln!(output, "flows: []")?,
            Self::Yaml => {
                writeln!(output, "flows:")?;
                (flows.chunks(1_000))
                    .try_for_each(|some| output.write_all(to_yaml(&some).as_bytes()))?;
            }
        }
        output.flush()
    }

    fn guess(text: &str) -> Self {
        let opens_yaml = |line: &str| {
            let line = line.trim_end().to_ascii_lowercase();
            ["flows:", "- ", "[", "{"]
                .iter()
                .any(|start| line.starts_with(start))
        };
        if text.lines().any(opens_yaml) {
            Self::Yaml
        } else {
            Self::Csv
        }
    }
}

/// The flows of a file, and where in it each stands.
pub struct FlowFile {
    pub flows: Vec<FlowSpec>,
    places: Places,
}

enum Places {
    Document(Document),
    Lines(String, Vec<u64>),
}

impl FlowFile {
    /// Without a `format`, the extension or else the text decides.
    pub fn load(path: &Path, format: Option<Format>) -> Result<Self, Error> {
        let text = read_text(path, MAX_FILE_BYTES)?;
        Self::parse(
            text,
            &path.display().to_string(),
            format.or(Format::of(path)),
        )
    }

    /// Like [`Self::load`] for any source, which errors call `file`.
    pub fn read(source: impl Read, file: &str, format: Option<Format>) -> Result<Self, Error> {
        Self::parse(decode_text(source, file, MAX_FILE_BYTES)?, file, format)
    }

    /// A switch's refusal of these flows, with the line of the one that it names.
    pub fn locate(&self, refusal: Refusal) -> Refusal {
        let named = self
            .flows
            .iter()
            .rposition(|flow| Some(&*flow.name) == refusal.text("flow"));
        match named {
            Some(index) => Refusal {
                message: self.error_at(index, &refusal).to_string(),
                ..refusal
            },
            None => refusal,
        }
    }

    fn parse(text: String, file: &str, format: Option<Format>) -> Result<Self, Error> {
        let mut flows = Vec::new();
        let mut take = |flow| {
            flows.push(flow);
            if flows.len() <= MAX_BATCH {
                return Ok(());
            }
            let cause = format!("has more than the limit of {MAX_BATCH} flows; split it");
            Err(Error::new(file, None, cause))
        };
        let places = match format.unwrap_or_else(|| Format::guess(&text)) {
            Format::Csv => Places::Lines(file.into(), table::read(&text, file, take)?),
            Format::Yaml | Format::Json => {
                let document = Document::of_flows(text, file)?;
                document.for_each_flow(|_, flow| take(flow))?;
                Places::Document(document)
            }
        };
        let read = Self { flows, places };
        match read.flows.iter().position(|flow| flow.name.is_empty()) {
            Some(index) => Err(read.error_at(index, &Refusal::invalid("name", "is missing"))),
            None => Ok(read),
        }
    }

    fn error_at(&self, index: usize, refusal: &Refusal) -> Error {
        match &self.places {
            Places::Lines(file, lines) => Error::new(file, Some(lines[index]), refusal),
            Places::Document(document) => {
                let key = Step::Key(refusal.text("key").unwrap_or("name"));
                document.error_at(&[Step::Key("flows"), Step::Index(index), key], refusal)
            }
        }
    }
}
