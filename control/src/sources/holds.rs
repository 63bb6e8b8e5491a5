//! Flows that are removed unless confirmed in time. They are never stored, so a restart ends them.

use std::collections::{BTreeSet, HashMap};

use shiftplane_sched::Nanos;

use crate::spec::Name;

#[derive(Default)]
pub(crate) struct Holds {
    by_name: HashMap<Name, Nanos>,
    by_expiry: BTreeSet<(Nanos, Name)>,
}

impl Holds {
    pub fn expiry(&self, name: &str) -> Option<Nanos> {
        self.by_name.get(name).copied()
    }

    pub fn expired(&self, now: Nanos) -> Vec<Name> {
        let due = self
            .by_expiry
            .iter()
            .take_while(|(expiry, _)| *expiry <= now);
        due.map(|(_, name)| name.clone()).collect()
    }

    pub(super) fn set(&mut self, name: Name, expiry: Option<Nanos>) {
        if let Some(before) = self.by_name.remove(&name) {
            self.by_expiry.remove(&(before, name.clone()));
        }
        if let Some(expiry) = expiry {
            self.by_expiry.insert((expiry, name.clone()));
            self.by_name.insert(name, expiry);
        }
    }
}
