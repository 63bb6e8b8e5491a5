//! Secrets that are read again when their files change, so that they can be replaced in service.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use shiftplane_text::Error;

type Stamps = Vec<Option<(u64, i64, i64, u64)>>;

pub(super) struct Watched<T> {
    paths: Vec<PathBuf>,
    read: fn(&[PathBuf]) -> Result<T, Error>,
    last: Mutex<(Stamps, Arc<T>)>,
}

impl<T> Watched<T> {
    pub fn new(
        paths: Vec<PathBuf>,
        read: fn(&[PathBuf]) -> Result<T, Error>,
    ) -> Result<Self, Error> {
        let last = Mutex::new((stamps(&paths), Arc::new(read(&paths)?)));
        Ok(Self { paths, read, last })
    }

    /// What the files hold, or last held when they could be read.
    pub fn get(&self) -> Arc<T> {
        let (seen, value) = &mut *self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let now = stamps(&self.paths);
        if now != *seen {
            *seen = now;
            match (self.read)(&self.paths) {
                Ok(fresh) => *value = Arc::new(fresh),
                Err(error) => tracing::error!("{error}; what it held before stays in use"),
            }
        }
        Arc::clone(value)
    }
}

fn stamps(paths: &[PathBuf]) -> Stamps {
    let stamp =
        |about: std::fs::Metadata| (about.ino(), about.ctime(), about.ctime_nsec(), about.len());
    paths
        .iter()
        .map(|path| path.metadata().ok().map(stamp))
        .collect()
}
