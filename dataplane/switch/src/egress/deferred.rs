//! Terms that wait until the packets which came under the old ones have left.

use shiftplane_memory::Table;
use shiftplane_sched::{FlowId, Nanos, Rate, Time};

use super::spec::FlowTerms;

#[derive(Clone, Copy)]
struct Entry {
    terms: FlowTerms,
    /// How many more packets leave under the old terms.
    owed: u32,
    /// The flow's `delay` in force.
    delay: Option<Nanos>,
    /// The old rate is held until the clock has passed this.
    held_until: Time,
}

const BLANK: Entry = Entry {
    terms: FlowTerms::new(Rate::ZERO),
    owed: 0,
    delay: None,
    held_until: Time::ZERO,
};

/// Few flows need an entry, so its memory is touched only when a flow id first does.
pub struct Deferred {
    /// By flow. Entry 0 stays blank.
    places: Table<u32>,
    entries: Vec<Entry>,
}

impl Deferred {
    pub fn new(flows: usize) -> Self {
        let mut entries = Vec::with_capacity(flows + 1);
        entries.push(BLANK);
        Self {
            places: Table::filled(flows, 0),
            entries,
        }
    }

    pub fn terms(&self, flow: FlowId) -> FlowTerms {
        self.entry(flow).terms
    }

    pub fn owed(&self, flow: FlowId) -> u32 {
        self.entry(flow).owed
    }

    pub fn delay(&self, flow: FlowId) -> Option<Nanos> {
        self.entry(flow).delay
    }

    pub fn held_until(&self, flow: FlowId) -> Time {
        self.entry(flow).held_until
    }

    pub fn defer(&mut self, flow: FlowId, terms: FlowTerms, owed: u32) {
        let entry = self.entry_mut(flow);
        (entry.terms, entry.owed) = (terms, owed);
    }

    /// Counts a departure. Tells whether it is the last under the old terms.
    pub fn count_down(&mut self, flow: FlowId) -> bool {
        let owed = &mut self.entry_mut(flow).owed;
        *owed = owed.saturating_sub(1);
        *owed == 0
    }

    pub fn set_delay(&mut self, flow: FlowId, delay: Option<Nanos>) {
        if delay != self.delay(flow) {
            self.entry_mut(flow).delay = delay;
        }
    }

    pub fn hold_until(&mut self, flow: FlowId, stamp: Time) {
        if stamp != self.held_until(flow) {
            self.entry_mut(flow).held_until = stamp;
        }
    }

    fn entry(&self, flow: FlowId) -> &Entry {
        &self.entries[self.places[flow.index()] as usize]
    }

    fn entry_mut(&mut self, flow: FlowId) -> &mut Entry {
        let place = &mut self.places[flow.index()];
        if *place == 0 {
            *place = self.entries.len() as u32;
            self.entries.push(BLANK);
        }
        &mut self.entries[*place as usize]
    }
}
