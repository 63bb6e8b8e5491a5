//! Why a switch did not start or stop.

use std::fmt::Display;
use std::path::Path;

/// Why a switch did not start or stop.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file is at fault: the config, or one that it names.
    #[error(transparent)]
    File(#[from] shiftplane_text::Error),
    #[error(transparent)]
    Dataplane(#[from] shiftplane_runtime::Error),
    #[error(transparent)]
    Refused(#[from] crate::Refusal),
    #[error(transparent)]
    System(#[from] std::io::Error),
}

pub(crate) fn in_file(path: &Path, cause: impl Display) -> shiftplane_text::Error {
    shiftplane_text::Error::new(&path.display().to_string(), None, cause)
}
