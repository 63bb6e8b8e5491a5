//! How the config file and the RPC share a switch.
//!
//! A flow that the RPC has put stays as the RPC left it, whatever the file says. A file's flow that
//! the RPC has deleted stays deleted until its entry is edited. A flow that both state alike is the
//! file's. For each of a port's settings, the later change wins.

mod file;
mod holds;
mod rpc;

use std::collections::HashMap;
use std::path::PathBuf;

pub(crate) use file::First;
pub(crate) use holds::Holds;
pub(crate) use rpc::no_flow;
use shiftplane_sched::Nanos;

use crate::config::{BridgeConfig, ControlConfig, DpdkConfig};
use crate::ledger::Plan;
use crate::spec::{FlowSpec, Name, PortConfig};
use crate::store::Record;

/// What is known of the flows' and ports' sources, beyond the ledger.
pub(crate) struct Sources {
    file: FileSettings,
    /// The file's flows that the RPC has replaced or deleted.
    hidden: HashMap<Name, FlowSpec>,
    pub holds: Holds,
}

/// The config as it was last read, without its flows.
struct FileSettings {
    path: Option<PathBuf>,
    control: ControlConfig,
    dpdk: DpdkConfig,
    bridge: BridgeConfig,
    ports: Vec<PortConfig>,
}

/// A change that fits, and all that goes with it. Nothing has happened yet.
pub(crate) struct Proposal {
    pub plan: Plan,
    pub effects: Effects,
}

/// What a change does outside the ledger.
#[derive(Default)]
pub(crate) struct Effects {
    /// For the store.
    pub records: Vec<Record>,
    /// The file's flows that a reload leaves as the RPC has them.
    pub overridden: Vec<Name>,
    /// Entries for [`Sources::hidden`]; `None` takes one out.
    hidden: Vec<(Name, Option<FlowSpec>)>,
    /// When each flow expires; `None` ends its hold.
    holds: Vec<(Name, Option<Nanos>)>,
    /// The file was read again, so `hidden` starts afresh.
    file: Option<FileSettings>,
}

impl Sources {
    /// Takes note of a change that has been stored.
    pub fn commit(&mut self, effects: Effects) {
        if let Some(file) = effects.file {
            self.file = file;
            self.hidden.clear();
        }
        for (name, entry) in effects.hidden {
            match entry {
                Some(entry) => self.hidden.insert(name, entry),
                None => self.hidden.remove(&name),
            };
        }
        for (name, expiry) in effects.holds {
            self.holds.set(name, expiry);
        }
    }
}

pub(crate) fn warn_of_overrides(names: &[Name]) {
    const NAMED: usize = 20;
    for name in names.iter().take(NAMED) {
        tracing::warn!("flow `{name}` stays as the RPC left it, and not as the config has it");
    }
    if names.len() > NAMED {
        tracing::warn!("and so do {} more flows", names.len() - NAMED);
    }
}
