//! One port's flows: what each was promised, and what its worker still holds for it.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use shiftplane_sched::{FlowId, Rate};
use shiftplane_switch::FlowTerms;

use super::{Flow, Load, Port};
use crate::spec::Name;

pub(crate) struct Book {
    pub port: Port,
    entries: BTreeMap<Name, Entry>,
    /// Flows that still drain, and whose names others have taken. They have none now.
    nameless: BTreeMap<FlowId, Entry>,
    totals: Totals,
    ids: Ids,
}

#[derive(Default)]
struct Ids {
    free: Vec<FlowId>,
    used: u32,
}

impl Ids {
    fn take(&mut self) -> FlowId {
        self.free.pop().unwrap_or_else(|| {
            self.used += 1;
            FlowId(self.used)
        })
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    /// By the flows that are admitted.
    pub admitted: Load,
    /// On the worker.
    pub held: Load,
    /// The larger of the two for each flow, summed: what is admitted plus what drains.
    pub occupied: Load,
}

pub(crate) struct Entry {
    pub flow: Arc<Flow>,
    /// False once it is removed, or has moved to another port.
    pub admitted: bool,
    /// `None` until the worker has it.
    pub seat: Option<Seat>,
}

/// A flow's place on the worker, and the most it may be using there.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub id: FlowId,
    pub buffers: u32,
    pub rate: Rate,
}

impl Seat {
    pub fn load(self) -> Load {
        Load {
            rate: self.rate.0,
            buffers: self.buffers.into(),
            flows: 1,
        }
    }
}

impl Entry {
    pub fn held(&self) -> Load {
        self.seat.map_or(Load::NONE, Seat::load)
    }

    pub fn promised(&self) -> Load {
        if self.admitted {
            Load::of(&self.flow.terms)
        } else {
            Load::NONE
        }
    }
}

impl Totals {
    pub fn draining(&self) -> Rate {
        Rate(self.occupied.rate - self.admitted.rate)
    }

    fn count(&mut self, entry: &Entry, combine: fn(Load, Load) -> Load) {
        self.admitted = combine(self.admitted, entry.promised());
        self.held = combine(self.held, entry.held());
        self.occupied = combine(self.occupied, entry.promised().max(entry.held()));
    }
}

impl Book {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            entries: BTreeMap::new(),
            nameless: BTreeMap::new(),
            totals: Totals::default(),
            ids: Ids::default(),
        }
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn entry(&self, name: &str) -> Option<&Entry> {
        self.entries.get(name)
    }

    pub fn held(&self, name: &str) -> Load {
        self.entry(name).map_or(Load::NONE, Entry::held)
    }

    /// In order of name.
    pub fn entries_after(&self, name: &str) -> impl Iterator<Item = &Entry> {
        let after = (Bound::Excluded(name), Bound::Unbounded);
        self.entries.range::<str, _>(after).map(|(_, entry)| entry)
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().chain(self.nameless.values())
    }

    /// Whether `flow` is one that drains, put back. It then keeps its queue, so that its packets
    /// stay in order. One with a burst never does, as its bound would not hold behind them.
    pub(super) fn resumes(&self, flow: &Flow) -> bool {
        let is_same = |entry: &Entry| entry.flow.spec.matches == flow.spec.matches;
        flow.spec.burst.is_none() && self.entry(&flow.spec.name).is_some_and(is_same)
    }

    /// Frees the name of `leaving` for a new flow, while its seat goes on draining.
    pub fn free_name(&mut self, leaving: &Flow) {
        let mut seat = None;
        self.update(&leaving.spec.name, |entry| seat = entry.seat.take());
        if let Some(Seat { id, .. }) = seat {
            let mut flow = leaving.clone();
            flow.spec.name = Name::missing();
            let entry = Entry {
                flow: Arc::new(flow),
                admitted: false,
                seat,
            };
            self.totals.count(&entry, std::ops::Add::add);
            self.nameless.insert(id, entry);
        }
    }

    pub(super) fn admit(&mut self, flow: &Arc<Flow>) {
        let entry = Self::entry_for(&mut self.entries, flow);
        self.totals.count(entry, std::ops::Sub::sub);
        (entry.flow, entry.admitted) = (Arc::clone(flow), true);
        self.totals.count(entry, std::ops::Add::add);
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.update(name, |entry| entry.admitted = false);
    }

    /// Records that the worker may now use `terms`, on top of whatever still drains.
    pub fn hold(&mut self, flow: &Arc<Flow>, terms: &FlowTerms) -> Seat {
        // A later change may have removed the flow while this one waited its turn.
        let entry = Self::entry_for(&mut self.entries, flow);
        let before = entry.seat.unwrap_or_else(|| Seat {
            id: self.ids.take(),
            buffers: 0,
            rate: Rate::ZERO,
        });
        let seat = Seat {
            id: before.id,
            buffers: before.buffers.max(terms.set_aside),
            rate: before.rate.max(terms.rate),
        };
        self.totals.count(entry, std::ops::Sub::sub);
        entry.seat = Some(seat);
        self.totals.count(entry, std::ops::Add::add);
        seat
    }

    pub fn seat(&self, name: &str) -> Option<Seat> {
        self.entry(name)?.seat
    }

    /// Records that all above `terms` has drained.
    pub fn settle(&mut self, name: &str, terms: &FlowTerms) {
        let (buffers, rate) = (terms.set_aside, terms.rate);
        self.update(name, |entry| {
            entry.seat = entry.seat.map(|seat| Seat {
                buffers,
                rate,
                ..seat
            })
        });
    }

    /// Records that the worker has let go of a flow.
    pub fn release(&mut self, name: &str, id: FlowId) {
        match self.nameless.remove(&id) {
            Some(entry) => self.totals.count(&entry, std::ops::Sub::sub),
            None => self.update(name, |entry| entry.seat = None),
        }
        self.ids.free.push(id);
    }

    fn entry_for<'a>(entries: &'a mut BTreeMap<Name, Entry>, flow: &Arc<Flow>) -> &'a mut Entry {
        let fresh = || Entry {
            flow: Arc::clone(flow),
            admitted: false,
            seat: None,
        };
        entries.entry(flow.spec.name.clone()).or_insert_with(fresh)
    }

    fn update(&mut self, name: &str, change: impl FnOnce(&mut Entry)) {
        let Some(entry) = self.entries.get_mut(name) else {
            return;
        };
        self.totals.count(entry, std::ops::Sub::sub);
        change(entry);
        self.totals.count(entry, std::ops::Add::add);
        if !entry.admitted && entry.seat.is_none() {
            self.entries.remove(name);
        }
    }
}
