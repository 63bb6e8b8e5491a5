//! What the store holds, and the changes made to it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use shiftplane_text::Error;

use crate::Refusal;
use crate::error::in_file;
use crate::ledger::Flow;
use crate::spec::{FlowSpec, Name, PortChange, PortConfig};

/// All that the RPC has changed.
#[derive(Default)]
pub(crate) struct Saved {
    pub path: PathBuf,
    pub flows: BTreeMap<Name, SavedFlow>,
    pub ports: BTreeMap<Name, SavedPort>,
}

pub(crate) struct SavedFlow {
    pub spec: FlowSpec,
    /// `spec` is then the file's entry, as it was when the RPC deleted it.
    pub deleted: bool,
}

/// A port's settings in the file and in force, when they last differed.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedPort {
    pub in_file: PortChange,
    pub in_force: PortChange,
}

/// One change to the store.
pub(crate) enum Record {
    Put(Arc<Flow>),
    /// This entry of the file's was deleted.
    Deleted(Box<FlowSpec>),
    /// The RPC has nothing to say about this name.
    Forget(Name),
    Port(Name, Option<SavedPort>),
}

impl Saved {
    pub fn no_longer_fits(&self, refusal: &Refusal) -> Error {
        let cause = format!(
            "a stored flow does not fit this config: {refusal}. It is still stored: start with a \
             config that has room for it, and change or remove it there"
        );
        in_file(&self.path, cause)
    }
}

impl SavedPort {
    /// `None` if the port is as the file has it.
    pub fn between(in_file: &PortConfig, in_force: &PortConfig) -> Option<Self> {
        (in_file != in_force).then(|| Self {
            in_file: PortChange::of(in_file),
            in_force: PortChange::of(in_force),
        })
    }

    /// The stored settings, but for those that the file has changed since.
    pub fn over(&self, file: &PortConfig) -> PortConfig {
        let edited = PortChange::of(file).since(&self.in_file);
        edited.applied_to(&self.in_force.applied_to(file))
    }
}
