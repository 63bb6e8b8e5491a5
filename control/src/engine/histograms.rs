//! Flows' delay histograms, within a memory budget.
//!
//! A worker records into one histogram. A read swaps that for an empty one, and adds it to the
//! total that is kept here.

use std::collections::HashMap;
use std::sync::Arc;

use shiftplane_sched::{Bytes, FlowId};
use shiftplane_switch::{
    Action, BEST_EFFORT, DelayCounts, Delays, FlowStats, PortId, PortStats, Reply,
};

use super::workers::PortLink;

/// Bounds the empty histograms in flight.
const READS_AT_ONCE: usize = 64;

pub(crate) struct Histograms {
    /// `None` stands for the whole port.
    totals: HashMap<(PortId, Option<FlowId>), Arc<Delays>>,
    spares: Vec<Box<DelayCounts>>,
    /// How many more flows may have one.
    room: usize,
}

impl Histograms {
    pub fn new(budget: Bytes) -> Self {
        Self {
            totals: HashMap::new(),
            spares: Vec::new(),
            room: budget.0 as usize / (2 * Delays::BYTES),
        }
    }

    /// The worker's histogram for a new flow, if the budget allows. Best-effort always has one.
    pub fn open(&mut self, port: PortId, flow: FlowId) -> Option<Box<DelayCounts>> {
        if flow != BEST_EFFORT {
            self.room = self.room.checked_sub(1)?;
        }
        self.totals.insert((port, Some(flow)), Delays::new().into());
        Some(self.spare())
    }

    pub fn close(&mut self, port: PortId, flow: FlowId) {
        self.room += usize::from(self.totals.remove(&(port, Some(flow))).is_some());
    }

    pub(super) fn read_flows(
        &mut self,
        link: &mut PortLink,
        flows: &[FlowId],
    ) -> Vec<(FlowStats, Option<Arc<Delays>>)> {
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
                read.push((
                    stats,
                    recent.map(|recent| self.add(port, Some(flow), recent)),
                ));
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

    fn spare(&mut self) -> Box<DelayCounts> {
        self.spares.pop().unwrap_or_else(DelayCounts::new)
    }
}
