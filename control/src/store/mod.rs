//! The state file: an SQLite database of what the RPC has changed.

mod saved;

use std::fs::{self, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, Transaction, params};
pub(crate) use saved::{Record, Saved, SavedFlow, SavedPort};
use serde::de::DeserializeOwned;
use shiftplane_text::{Error, quoted};

use crate::error::in_file;
use crate::{Code, Refusal};

/// "SHPL", in the file's header.
const APPLICATION_ID: i32 = 0x5348_504c;
const FORMAT_VERSION: i32 = 1;
const TABLES: &str = "
    CREATE TABLE flows (
        name TEXT PRIMARY KEY, spec TEXT NOT NULL, deleted INTEGER NOT NULL,
        changed_by TEXT NOT NULL, changed_at INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE ports (
        name TEXT PRIMARY KEY, in_file TEXT NOT NULL, in_force TEXT NOT NULL,
        changed_by TEXT NOT NULL, changed_at INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;";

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
            _ => Self::Sqlite(error),
        }
    }
}

impl Store {
    /// Opens or makes the file, and locks it for as long as the store lives.
    pub fn open(path: &Path) -> Result<(Self, Saved), Error> {
        let open = || {
            let store = Self {
                database: connect(path)?,
                path: path.to_owned(),
            };
            let saved = store.read()?;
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
            (records.iter()).try_for_each(|record| write_one(&transaction, record, who))?;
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
        let mut flows = self
            .database
            .prepare("SELECT name, spec, deleted FROM flows")?;
        let mut rows = flows.query([])?;
        while let Some(row) = rows.next()? {
            let flow = SavedFlow {
                spec: json_in(row, 1)?,
                deleted: row.get(2)?,
            };
            if row.get::<_, String>(0)? != *flow.spec.name {
                return Err(Fault::Damaged(format!(
                    "flow `{}` is misfiled",
                    flow.spec.name
                )));
            }
            saved.flows.insert(flow.spec.name.clone(), flow);
        }
        let mut ports = self
            .database
            .prepare("SELECT name, in_file, in_force FROM ports")?;
        let mut rows = ports.query([])?;
        while let Some(row) = rows.next()? {
            let name = row.get::<_, String>(0)?.parse();
            let name = name.map_err(|error| Fault::Damaged(format!("{error}")))?;
            let port = SavedPort {
                in_file: json_in(row, 1)?,
                in_force: json_in(row, 2)?,
            };
            saved.ports.insert(name, port);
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

fn json_in<T: DeserializeOwned>(row: &rusqlite::Row, column: usize) -> Result<T, Fault> {
    let parsed = match row.get_ref(column)?.as_bytes() {
        Ok(json) => serde_json::from_slice(json).map_err(|error| error.to_string()),
        Err(error) => Err(error.to_string()),
    };
    parsed.map_err(|cause| {
        let name = row.get::<_, String>(0).unwrap_or_default();
        Fault::Damaged(format!(
            "the entry for {} cannot be read: {cause}",
            quoted(&name)
        ))
    })
}

fn write_one(transaction: &Transaction, record: &Record, who: &str) -> rusqlite::Result<()> {
    fn json(value: &impl serde::Serialize) -> String {
        serde_json::to_string(value).expect("specs have only text keys")
    }
    const PUT_FLOW: &str = "REPLACE INTO flows VALUES (?, ?, ?, ?, unixepoch())";
    let (statement, values) = match record {
        Record::Put(flow) => (
            PUT_FLOW,
            params![&*flow.spec.name, json(&flow.spec), false, who],
        ),
        Record::Deleted(spec) => (PUT_FLOW, params![&*spec.name, json(spec), true, who]),
        Record::Forget(name) => ("DELETE FROM flows WHERE name = ?", params![&**name]),
        Record::Port(name, None) => ("DELETE FROM ports WHERE name = ?", params![&**name]),
        Record::Port(name, Some(port)) => (
            "REPLACE INTO ports VALUES (?, ?, ?, ?, unixepoch())",
            params![&**name, json(&port.in_file), json(&port.in_force), who],
        ),
    };
    transaction
        .prepare_cached(statement)?
        .execute(values)
        .map(drop)
}
