//! Delay histograms, within a memory budget.
//!
//! Flows have coarse ones, which are read in place. Ports, best-effort and flows that a live view
//! shows have fine ones. A read swaps a fine one for an empty one, and adds it to the total that is
//! kept here.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use shiftplane_sched::{Bytes, FlowId, Nanos};
use shiftplane_switch::{
    Action, BEST_EFFORT, DelayBlock, DelayCounts, DelayRecord, Delays, FlowStats, MOST_FINE_FLOWS,
    PortId, PortStats, Reply,
};

use super::workers::PortLink;
use crate::view::FlowDelays;

/// Bounds the empty histograms in flight.
const READS_AT_ONCE: usize = 64;
/// A flow keeps its fine histogram this long after a view last showed it.
const WATCHED_FOR: Nanos = Nanos(6_000_000_000);

pub(crate) struct Histograms {
    /// By number. A block is kept for good, since flow ids are used again.
    blocks: HashMap<(PortId, usize), Arc<DelayBlock>>,
    /// How many more blocks there may be.
    room: usize,
    /// The fine ones. `None` stands for the whole port.
    totals: HashMap<(PortId, Option<FlowId>), Arc<Delays>>,
    watched_until: HashMap<(PortId, FlowId), Nanos>,
    spares: Vec<Box<DelayCounts>>,
}

impl Histograms {
    pub fn new(budget: Bytes) -> Self {
        Self {
            blocks: HashMap::new(),
            room: budget.0 as usize / size_of::<DelayBlock>(),
            totals: HashMap::new(),
            watched_until: HashMap::new(),
            spares: Vec::new(),
        }
    }

    /// The worker's histogram for a new flow, if the budget allows. Best-effort always has one.
    pub fn open(&mut self, port: PortId, flow: FlowId) -> Option<DelayRecord> {
        if flow == BEST_EFFORT {
            self.totals.insert((port, Some(flow)), Delays::new().into());
            return Some(DelayRecord::Fine(self.spare()));
        }
        let block = match self.blocks.entry((port, DelayBlock::number_of(flow))) {
            Entry::Occupied(block) => block.into_mut(),
            Entry::Vacant(place) => {
                self.room = self.room.checked_sub(1)?;
                place.insert(DelayBlock::new())
            }
        };
        block.clear(flow);
        Some(DelayRecord::Coarse(Arc::clone(block)))
    }

    pub fn close(&mut self, port: PortId, flow: FlowId) {
        self.totals.remove(&(port, Some(flow)));
        self.watched_until.remove(&(port, flow));
    }

    /// Gives a flow that has a coarse histogram a fine one too, for a while.
    pub(super) fn watch(&mut self, link: &mut PortLink, flow: FlowId) {
        let (port, until) = (link.port, link.dataplane.now() + WATCHED_FOR);
        if let Some(watched_until) = self.watched_until.get_mut(&(port, flow)) {
            *watched_until = until;
        } else if self.block(port, flow).is_some() && self.watched_until.len() < MOST_FINE_FLOWS - 1
        {
            let delays = Some(self.spare());
            link.ask(Action::Watch { flow, delays });
            self.totals.insert((port, Some(flow)), Delays::new().into());
            self.watched_until.insert((port, flow), until);
        }
    }

    pub(super) fn end_old_watches(&mut self, link: &mut PortLink) {
        let now = link.dataplane.now();
        let ended =
            (self.watched_until).extract_if(|key, until| key.0 == link.port && *until < now);
        for ((port, flow), _) in Vec::from_iter(ended) {
            link.ask(Action::Watch { flow, delays: None });
            self.totals.remove(&(port, Some(flow)));
        }
    }

    pub(super) fn read_flows(
        &mut self,
        link: &mut PortLink,
        flows: &[FlowId],
    ) -> Vec<(FlowStats, FlowDelays)> {
        let port = link.port;
        let mut read = Vec::with_capacity(flows.len());
        for flows in flows.chunks(READS_AT_ONCE) {
            let replies = link.ask_all(flows.iter().map(|&flow| {
                let spare = self
                    .totals
                    .contains_key(&(port, Some(flow)))
                    .then(|| self.spare());
                Action::ReadFlow { flow, spare }
            }));
            for (&flow, reply) in flows.iter().zip(replies) {
                let Reply::Flow(stats, recent) = reply else {
                    unreachable!("a flow's read has one kind of reply")
                };
                let fine = recent.map(|recent| self.add(port, Some(flow), recent));
                let coarse = self.block(port, flow).map(|block| block.read(flow));
                read.push((stats, FlowDelays { coarse, fine }));
            }
        }
        read
    }

    pub(super) fn read_port(&mut self, link: &mut PortLink) -> (PortStats, Arc<Delays>) {
        let spare = Some(self.spare());
        let Reply::Port(stats, Some(recent)) = link.ask(Action::ReadPort { spare }) else {
            unreachable!("a port's read has one kind of reply")
        };
        (stats, self.add(link.port, None, recent))
    }

    fn add(
        &mut self,
        port: PortId,
        flow: Option<FlowId>,
        mut recent: Box<DelayCounts>,
    ) -> Arc<Delays> {
        let total = self
            .totals
            .entry((port, flow))
            .or_insert_with(|| Delays::new().into());
        Arc::make_mut(total).absorb(&mut recent);
        self.spares.push(recent);
        Arc::clone(total)
    }

    fn block(&self, port: PortId, flow: FlowId) -> Option<&Arc<DelayBlock>> {
        let block = self.blocks.get(&(port, DelayBlock::number_of(flow)));
        block.filter(|_| flow != BEST_EFFORT)
    }

    fn spare(&mut self) -> Box<DelayCounts> {
        self.spares.pop().unwrap_or_else(DelayCounts::new)
    }
}
