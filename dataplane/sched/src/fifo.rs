//! First in, first out: the baseline, which promises nothing.

use crate::{FlowId, Link, Packet, Promise, Rate, Scheduler, Time};

/// The list is circular through this entry; packet `id` is entry `id + 1`.
const ANCHOR: usize = 0;

#[derive(Clone, Copy, Default)]
struct Entry {
    flow: FlowId,
    earlier: u32,
    later: u32,
}

pub struct Fifo {
    arrivals: Vec<Entry>,
}

impl Fifo {
    fn unlink(&mut self, packet: Packet) {
        let Entry { earlier, later, .. } = self.arrivals[packet.id.index() + 1];
        self.arrivals[earlier as usize].later = later;
        self.arrivals[later as usize].earlier = earlier;
    }
}

impl Scheduler for Fifo {
    fn new(_link: &Link) -> Self {
        Self {
            arrivals: vec![Entry::default()],
        }
    }

    fn beta(_link: &Link, _rate: Rate) -> Option<Time> {
        None
    }

    fn reserve_packets(&mut self, count: u32) {
        let entries = self.arrivals.len().max(count as usize + 1);
        self.arrivals.resize(entries, Entry::default());
    }

    fn admit(&mut self, _flow: FlowId, _rate: Rate) {}

    fn set_rate(&mut self, _flow: FlowId, _rate: Rate, _now: Time) -> Time {
        Time::ZERO
    }

    fn arrive(&mut self, flow: FlowId, packet: Packet, _is_head: bool, _now: Time) {
        let entry = packet.id.0 + 1;
        let earlier = std::mem::replace(&mut self.arrivals[ANCHOR].earlier, entry);
        self.arrivals[earlier as usize].later = entry;
        self.arrivals[entry as usize] = Entry {
            flow,
            earlier,
            later: ANCHOR as u32,
        };
    }

    fn discard(&mut self, _flow: FlowId, packet: Packet) {
        self.unlink(packet);
    }

    fn pick(&mut self, _now: Time) -> Option<FlowId> {
        let first = self.arrivals[ANCHOR].later as usize;
        (first != ANCHOR).then(|| self.arrivals[first].flow)
    }

    fn depart(&mut self, _: FlowId, sent: Packet, _: Option<Packet>, _: Time) -> Option<Promise> {
        self.unlink(sent);
        None
    }

    fn stamp(&self, _flow: FlowId) -> Time {
        Time::ZERO
    }

    fn clock(&self, now: Time) -> Time {
        now
    }

    fn has_passed(&mut self, _stamp: Time, _now: Time) -> bool {
        true
    }
}
