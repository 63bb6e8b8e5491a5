//! Where results go.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempPath;

/// Standard output, or a file that keeps its old contents until [`Output::commit`].
pub struct Output {
    pub writer: BufWriter<Box<dyn Write>>,
    path: PathBuf,
    draft: Option<TempPath>,
}

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// The path without links or dots, whether or not the file exists yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let whole = std::path::absolute(path).ok()?;
        Some(whole.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    let real = path.canonicalize().ok().or_else(in_folder);
    real.unwrap_or_else(|| path.to_owned())
}

impl Output {
    pub fn create(path: &Path, inputs: &[&Path]) -> Result<Self> {
        let real = resolved(path);
        let is_same = |input: &&Path| input.canonicalize().is_ok_and(|input| input == real);
        let is_input = real.is_file() && inputs.iter().any(is_same);
        ensure!(
            !is_input,
            "{} is an input; write to another file",
            path.display()
        );
        Self::open(path, real).with_context(|| format!("cannot write {}", path.display()))
    }

    fn open(given: &Path, path: PathBuf) -> io::Result<Self> {
        let (writer, draft): (Box<dyn Write>, _) = if is_dash(given) {
            (Box::new(io::stdout().lock()), None)
        } else if path.exists() && !path.is_file() {
            (Box::new(File::create(given)?), None)
        } else {
            let folder = path.parent().filter(|folder| *folder != Path::new(""));
            let mut builder = tempfile::Builder::new();
            builder
                .prefix(".shiftplane-")
                .permissions(Permissions::from_mode(0o666));
            let draft = builder.tempfile_in(folder.unwrap_or(Path::new(".")));
            // The library's message names the draft, which the user never asked for.
            let (file, draft) = draft.map_err(|error| error.kind())?.into_parts();
            (Box::new(file), Some(draft))
        };
        Ok(Self {
            writer: BufWriter::new(writer),
            path,
            draft,
        })
    }

    /// Whether committing one would replace the other.
    pub fn collides_with(&self, other: &Self) -> bool {
        self.draft.is_some() && other.draft.is_some() && self.path == other.path
    }

    pub fn commit(mut self) -> Result<()> {
        let failed = || format!("cannot write {}", self.path.display());
        self.writer.flush().with_context(failed)?;
        self.draft
            .map_or(Ok(()), |draft| draft.persist(&self.path))
            .with_context(failed)
    }
}
