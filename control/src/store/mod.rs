//! The state file: an SQLite database of what the RPC has changed.

mod entry;
mod saved;

use std::fs::{self, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use entry::Entry;
use rusqlite::{Connection, ErrorCode};
pub(crate) use saved::{Record, Saved, SavedFlow, SavedPort};
use shiftplane_text::Error;

use crate::config::ControlConfig;
use crate::error::in_file;
use crate::{Code, Refusal};

/// "SHPL", in the file's header.
const APPLICATION_ID: i32 = 0x5348_504c;
const FORMAT_VERSION: i32 = 1;
/// SQLite checks its own structure, and `checksum` what is in it.
const TABLES: &str = "
    CREATE TABLE entries (
        name TEXT NOT NULL, is_port INTEGER NOT NULL, deleted INTEGER NOT NULL, json TEXT NOT NULL,
        checksum INTEGER NOT NULL, changed_by TEXT NOT NULL, changed_at INTEGER NOT NULL,
        PRIMARY KEY (name, is_port)
    ) STRICT, WITHOUT ROWID";

pub(crate) struct Store {
    database: Connection,
    path: PathBuf,
}

/// Why the file cannot be used.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("cannot open the state file: {0}")]
    Io(#[from] std::io::Error),
    #[error("cannot use the state file: {0}")]
    Sqlite(rusqlite::Error),
    #[error("another switch is using this state file; stop it, or set another control.state")]
    InUse,
    #[error(
        "the state file is damaged ({0}). It has been left as it is: restore a copy, or move it \
         away to start without its flows"
    )]
    Damaged(String),
    #[error("this database is not a Shiftplane state file; set another control.state")]
    Foreign,
    #[error(
        "the state file has format version {0}, and this release reads up to {FORMAT_VERSION}. It \
         has been left as it is: run the newer release"
    )]
    Newer(i32),
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy) => Self::InUse,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Damaged(error.to_string())
            }
            // A value of the wrong type, or a table that is not there.
            None | Some(ErrorCode::Unknown) => Self::Damaged(error.to_string()),
            _ => Self::Sqlite(error),
        }
    }
}

impl Store {
    /// The store that `control.state` names, if it names one.
    pub fn open_if_any(config: &ControlConfig) -> Result<(Option<Self>, Saved), Error> {
        let opened = config.state.as_deref().map(Self::open).transpose()?;
        Ok(opened.map_or_else(Default::default, |(store, saved)| (Some(store), saved)))
    }

    /// Opens or makes the file, and locks it for as long as the store lives.
    fn open(path: &Path) -> Result<(Self, Saved), Error> {
        let open = || {
            let store = Self {
                database: connect(path)?,
                path: path.to_owned(),
            };
            let saved = store.read()?;
            let flows = saved.flows.values().filter(|flow| !flow.deleted).count();
            tracing::info!("flows stored in {}: {flows}", path.display());
            Ok((store, saved))
        };
        open().map_err(|fault: Fault| in_file(path, fault))
    }

    /// Returns once all the records are on disk, or none is.
    pub fn write(&mut self, records: &[Record], who: &str) -> Result<(), Refusal> {
        if records.is_empty() {
            return Ok(());
        }
        let written = self.database.transaction().and_then(|transaction| {
            (records.iter()).try_for_each(|record| entry::write(&transaction, record, who))?;
            transaction.commit()
        });
        written.map_err(|error| {
            let path = self.path.display();
            let cause = format!("nothing was changed, because {path} cannot be written: {error}");
            tracing::error!("{cause}");
            Refusal::new(Code::Storage, cause)
        })
    }

    fn read(&self) -> Result<Saved, Fault> {
        let mut saved = Saved {
            path: self.path.clone(),
            ..Saved::default()
        };
        let all = "SELECT name, is_port, deleted, json, checksum FROM entries";
        let mut all = self.database.prepare(all)?;
        let mut rows = all.query([])?;
        while let Some(row) = rows.next()? {
            Entry::read(row)?.add_to(&mut saved)?;
        }
        Ok(saved)
    }
}

fn connect(path: &Path) -> Result<Connection, Fault> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    // Only if it is new: closing a descriptor would give up a lock that this process holds.
    if !path.exists() {
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)?;
    } else if path.metadata()?.len() == 0 {
        tracing::warn!(
            "{} is empty. If it once held flows, stop and restore a copy",
            path.display()
        );
    }
    let mut database = Connection::open(path)?;
    database.busy_timeout(Duration::ZERO)?;
    database.pragma_update(None, "locking_mode", "exclusive")?;
    database.pragma_update(None, "synchronous", "full")?;

    let start = database.transaction_with_behavior(rusqlite::TransactionBehavior::Exclusive)?;
    let header = |name| start.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    match (header("application_id")?, header("user_version")?) {
        (0, 0) if header("schema_version")? == 0 => {
            start.execute_batch(TABLES)?;
            start.pragma_update(None, "application_id", APPLICATION_ID)?;
            start.pragma_update(None, "user_version", FORMAT_VERSION)?;
        }
        (APPLICATION_ID, FORMAT_VERSION) => {}
        (APPLICATION_ID, newer @ 2..) => return Err(Fault::Newer(newer)),
        _ => return Err(Fault::Foreign),
    }
    let verdict: String = start.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Fault::Damaged(verdict.replace('\n', " ")));
    }
    start.commit()?;
    // A rollback journal keeps every acknowledged change in the one file, so a copy of it is whole.
    database.pragma_update(None, "journal_mode", "truncate")?;
    Ok(database)
}
