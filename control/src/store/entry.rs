//! One row of the state file.

use rusqlite::{Row, Transaction, params};
use serde::Serialize;
use serde::de::DeserializeOwned;
use shiftplane_text::quoted;

use super::{Fault, Record, Saved, SavedFlow};
use crate::spec::Name;

pub(super) struct Entry {
    name: String,
    is_port: bool,
    deleted: bool,
    /// A flow's spec, or a port's settings.
    json: String,
}

impl Entry {
    fn new(name: &Name, is_port: bool, deleted: bool, value: &impl Serialize) -> Self {
        let json = serde_json::to_string(value).expect("specs have only text keys");
        Self {
            name: name.to_string(),
            is_port,
            deleted,
            json,
        }
    }

    pub fn read(row: &Row) -> Result<Self, Fault> {
        let entry = Self {
            name: row.get(0)?,
            is_port: row.get(1)?,
            deleted: row.get(2)?,
            json: row.get(3)?,
        };
        if entry.checksum() != row.get::<_, u32>(4)? {
            return Err(entry.damaged("its checksum is wrong"));
        }
        Ok(entry)
    }

    pub fn add_to(self, saved: &mut Saved) -> Result<(), Fault> {
        let name = self.name.parse().map_err(|error| self.damaged(error))?;
        if self.is_port {
            saved.ports.insert(name, self.value()?);
        } else {
            saved.flows.insert(
                name,
                SavedFlow {
                    spec: self.value()?,
                    deleted: self.deleted,
                },
            );
        }
        Ok(())
    }

    fn value<T: DeserializeOwned>(&self) -> Result<T, Fault> {
        serde_json::from_str(&self.json).map_err(|error| self.damaged(error))
    }

    fn checksum(&self) -> u32 {
        let mut sum = crc32fast::Hasher::new();
        sum.update(self.name.as_bytes());
        sum.update(&[self.is_port.into(), self.deleted.into()]);
        sum.update(self.json.as_bytes());
        sum.finalize()
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Fault {
        Fault::Damaged(format!("the entry for {}: {cause}", quoted(&self.name)))
    }
}

pub(super) fn write(transaction: &Transaction, record: &Record, who: &str) -> rusqlite::Result<()> {
    let forget = |name: &str, is_port: bool| {
        let statement = "DELETE FROM entries WHERE name = ? AND is_port = ?";
        transaction
            .prepare_cached(statement)?
            .execute(params![name, is_port])
            .map(drop)
    };
    let entry = match record {
        Record::Put(flow) => Entry::new(&flow.spec.name, false, false, &flow.spec),
        Record::Deleted(spec) => Entry::new(&spec.name, false, true, spec),
        Record::Port(name, Some(port)) => Entry::new(name, true, false, port),
        Record::Forget(name) => return forget(name, false),
        Record::Port(name, None) => return forget(name, true),
    };
    let Entry {
        name,
        is_port,
        deleted,
        json,
    } = &entry;
    let statement = "REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, unixepoch())";
    let values = params![name, is_port, deleted, json, entry.checksum(), who];
    transaction
        .prepare_cached(statement)?
        .execute(values)
        .map(drop)
}
