//! The control thread. It alone owns the ledger, the store and the links to the workers.
//!
//! A change is proposed against the ledger, stored, committed, carried out by its ports' keepers,
//! and only then answered.

mod changes;
mod control;
mod glances;
mod histograms;
mod keeper;
mod links;
mod log;
mod overload;
mod reads;
#[cfg(test)]
mod tests;
mod workers;

use std::collections::HashMap;
use std::sync::Arc;

use changes::{InFlight, Submission};
pub use control::{Control, Pending};
pub(crate) use glances::Glance;
use histograms::Histograms;
use keeper::{Keeper, Site, Ticket};
use links::LinkState;
use overload::OverloadWatch;
use shiftplane_sched::{Bytes, Nanos};
use shiftplane_switch::{Action, Bridge, Egress, Frame, PortId, Request};
use workers::PortLink;
pub(crate) use workers::{Dataplane, Lcores};

use crate::ledger::Ledger;
use crate::sources::Sources;
use crate::store::Store;

const MILLISECOND: u64 = 1_000_000;
/// How often links are looked at, and holds expired.
const WATCH_EVERY: Nanos = Nanos(25 * MILLISECOND);
/// How often a port is asked about what drains.
const DRAIN_EVERY: Nanos = Nanos(MILLISECOND);
/// How long queues may drain when the switch stops.
const LAST_DRAIN: Nanos = Nanos(100 * MILLISECOND);

pub(crate) struct Engine {
    ledger: Ledger,
    sources: Sources,
    store: Option<Store>,
    bridge: Option<Arc<Bridge>>,
    dataplane: Box<dyn Dataplane>,
    histograms: Histograms,
    /// By port.
    keepers: Vec<Keeper>,
    links: Vec<LinkState>,
    overload: OverloadWatch,
    in_flight: HashMap<Ticket, InFlight>,
    last_ticket: Ticket,
    /// Requests that wait for others' flows to drain.
    parked: Vec<Submission>,
    next_drain: Nanos,
    next_watch: Nanos,
    /// When the workers stopped forwarding.
    halted_at: Option<Nanos>,
}

/// An engine whose workers have yet to start.
pub(crate) struct Builder {
    ledger: Ledger,
    histograms: Histograms,
    keepers: Vec<Keeper>,
}

impl Builder {
    pub fn new(ledger: Ledger, histogram_memory: Bytes) -> Self {
        Self {
            ledger,
            histograms: Histograms::new(histogram_memory),
            keepers: Vec::new(),
        }
    }

    /// Builds the next port, with its flows.
    pub fn egress<F: Frame>(&mut self) -> Egress<F> {
        let port = PortId(self.keepers.len() as u16);
        let blueprint = self.ledger.blueprint(port);
        let egress = blueprint.egress_with(|flow| self.histograms.open(port, flow));
        let classifier = Box::new(egress.classifier().clone());
        self.keepers.push(Keeper::new(&blueprint, classifier));
        egress
    }

    pub fn finish(
        self,
        sources: Sources,
        store: Option<Store>,
        bridge: Option<Arc<Bridge>>,
        dataplane: Box<dyn Dataplane>,
    ) -> Engine {
        Engine {
            links: vec![LinkState::default(); self.keepers.len()],
            overload: OverloadWatch::default(),
            ledger: self.ledger,
            sources,
            store,
            bridge,
            dataplane,
            histograms: self.histograms,
            keepers: self.keepers,
            in_flight: HashMap::new(),
            last_ticket: 0,
            parked: Vec::new(),
            next_drain: Nanos::ZERO,
            next_watch: Nanos::ZERO,
            halted_at: None,
        }
    }
}

impl Engine {
    /// Does what is due, and says how long it is until more is.
    pub fn tick(&mut self) -> Nanos {
        if self.halted_at.is_some() {
            return WATCH_EVERY;
        }
        let now = self.dataplane.now();
        if now >= self.next_watch {
            self.next_watch = now + WATCH_EVERY;
            self.ping_workers();
            self.watch_links();
            self.watch_overload();
            self.expire_holds();
            for port in self.ports() {
                let (_, mut site) = self.site(port);
                site.histograms.end_old_watches(&mut site.link);
            }
        }
        if self.is_busy() && now >= self.next_drain {
            self.next_drain = now + DRAIN_EVERY;
            self.ports().for_each(|port| self.advance(port));
            self.retry_parked();
        }
        let next = if self.is_busy() {
            self.next_drain
        } else {
            self.next_watch
        };
        next.saturating_sub(now)
    }

    /// Stops receiving, lets the queues drain for a moment, and drops the rest. Reads still work.
    pub fn halt(&mut self) {
        if self.halted_at.is_some() {
            return;
        }
        self.tell_workers(|| Request::StopReceiving);
        let deadline = self.dataplane.now() + LAST_DRAIN;
        while self.dataplane.now() < deadline && self.ports().any(|port| self.holds_packets(port)) {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        self.tell_workers(|| Request::Halt);
        self.halted_at = Some(self.dataplane.now());
        self.answer_all_waiting();
    }

    fn is_busy(&self) -> bool {
        !self.parked.is_empty() || self.keepers.iter().any(Keeper::is_busy)
    }

    fn ports(&self) -> impl Iterator<Item = PortId> + use<> {
        (0..self.keepers.len() as u16).map(PortId)
    }

    fn site(&mut self, port: PortId) -> (&mut Keeper, Site<'_>) {
        let (book, port_names) = self.ledger.book_and_names(port);
        let link = PortLink {
            dataplane: &mut *self.dataplane,
            port,
        };
        let site = Site {
            link,
            book,
            histograms: &mut self.histograms,
            port_names,
        };
        (&mut self.keepers[port.index()], site)
    }

    /// Moves a port's changes along, and answers those that are now in force.
    fn advance(&mut self, port: PortId) {
        let mut done = Vec::new();
        let (keeper, mut site) = self.site(port);
        keeper.advance(&mut site, &mut done);
        if keeper.drain(&mut site) {
            keeper.advance(&mut site, &mut done);
        }
        done.into_iter().for_each(|ticket| self.part_done(ticket));
    }

    /// Any request does: a worker that leaves it unanswered is found to be stuck.
    fn ping_workers(&mut self) {
        self.tell_workers(|| Request::Port(PortId(u16::MAX), Action::ReadPort { spare: None }));
    }

    fn tell_workers(&mut self, request: fn() -> Request) {
        for worker in 0..self.dataplane.busy().len() {
            self.dataplane.exchange(worker, vec![request()], &mut drop);
        }
    }

    fn holds_packets(&mut self, port: PortId) -> bool {
        let (_, mut site) = self.site(port);
        site.histograms.read_port(&mut site.link).0.queued_packets > 0
    }
}
