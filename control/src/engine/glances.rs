//! The reads behind the live views and `explain`.

use shiftplane_sched::{FlowId, Nanos};
use shiftplane_switch::{Action, PortId, Reply};

use super::{Control, Engine, Pending};
use crate::explain::{ExplainQuery, Explanation};
use crate::ledger::Entry;
use crate::spec::Name;
use crate::view::{FlowCounts, FlowDelays, FlowView, PortView, Status};
use crate::watch::{Counters, Sample};

/// The ports and a few flows, at one time.
pub(crate) struct Glance {
    pub status: Status,
    pub ports: Vec<PortView>,
    pub flows: Vec<FlowView>,
}

impl Control {
    /// A name that no flow has is passed over.
    pub(crate) fn glance(&self, flows: Vec<Name>) -> Pending<Glance> {
        self.ask(move |engine| Ok(engine.glance(&flows)))
    }

    /// The bare counters of the `limit` flows whose names follow `after`, in order.
    pub(crate) fn sample(&self, after: Option<Name>, limit: usize) -> Pending<Vec<Sample>> {
        self.ask(move |engine| Ok(engine.sample(after.as_deref().unwrap_or(""), limit)))
    }

    pub(crate) fn port_id(&self, name: String) -> Pending<PortId> {
        self.ask(move |engine| engine.ledger.port_id(&name))
    }

    pub(crate) fn explain(&self, query: ExplainQuery) -> Pending<Explanation> {
        self.ask(move |engine| engine.ledger.explain(&query))
    }
}

impl Engine {
    fn glance(&mut self, flows: &[Name]) -> Glance {
        let entries = flows.iter().filter_map(|name| self.ledger.entry(name));
        let outlines = Vec::from_iter(entries.map(|entry| self.outline(entry)));
        for &(port, flow) in outlines.iter().filter_map(|(_, seat)| seat.as_ref()) {
            let (_, mut site) = self.site(port);
            site.histograms.watch(&mut site.link, flow);
        }
        Glance {
            status: self.status(),
            ports: self.all_ports(),
            flows: self.with_counts(outlines),
        }
    }

    fn sample(&mut self, after: &str, limit: usize) -> Vec<Sample> {
        let now = self.dataplane.now();
        let page = self.ledger.page(None, after, limit);
        let blank = |entry: &&Entry| {
            let spec = &self.ledger.book(entry.flow.port).port.spec;
            let sample = Sample {
                name: entry.flow.spec.name.clone(),
                port: entry.flow.port,
                reserved: entry.flow.terms.rate,
                bound: entry.flow.delay_bound(spec),
                max_delay: Nanos::ZERO,
                counters: Counters::none_at(now),
            };
            (sample, entry.seat.map(|seat| seat.id))
        };
        let mut samples = Vec::from_iter(page.iter().map(blank));
        self.ports()
            .for_each(|port| self.fill_in(port, &mut samples));
        samples.into_iter().map(|(sample, _)| sample).collect()
    }

    /// Leaves the histograms alone, so that a read costs the worker only a few cache lines.
    fn fill_in(&mut self, port: PortId, samples: &mut [(Sample, Option<FlowId>)]) {
        let here = (samples.iter_mut().filter(|(sample, _)| sample.port == port))
            .filter_map(|(sample, id)| Some((sample, (*id)?)));
        let (samples, ids): (Vec<_>, Vec<_>) = here.unzip();
        let (_, mut site) = self.site(port);
        let reads = (ids.into_iter()).map(|flow| Action::ReadFlow { flow, spare: None });
        let spec = &site.book.port.spec;
        for (sample, reply) in samples.into_iter().zip(site.link.ask_all(reads)) {
            if let Reply::Flow(stats, _) = reply {
                let counts = FlowCounts::new(&stats, FlowDelays::default());
                let framing = (spec.min_frame.0, spec.overhead.0);
                sample.counters = Counters::of_flow(&counts, framing, sample.counters.at);
                sample.max_delay = stats.max_delay;
            }
        }
    }
}
