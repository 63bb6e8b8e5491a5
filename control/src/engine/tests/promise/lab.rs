//! An operator at the simulated switch, who passes on to the judge all that the switch says.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use shiftplane_sched::Rate;
use tempfile::NamedTempFile;

use super::judge::{Record, Terms, Verdict};
use super::switch::{Shared, Switch, WAN};
use super::traffic::{OVERHEAD, Sender};
use crate::config::Config;
use crate::engine::tests::rig::{Outcome, delete, options, put, set_port};
use crate::engine::{Builder, Engine, WATCH_EVERY};
use crate::request::Change;
use crate::sources::Sources;
use crate::spec::Scheduler;
use crate::store::Saved;
use crate::view::{FlowCounts, PortCounts};

pub const MILLISECOND: u64 = 1_000_000;
const FULL_FRAME: u64 = 1_522 + OVERHEAD;
/// A UDP port that no flow matches.
pub const UNMATCHED: u16 = 999;

pub struct Lab {
    engine: Engine,
    switch: Shared,
    file: NamedTempFile,
    /// The port's, when the judge was last told.
    scheduler: Scheduler,
    rate: u64,
    /// The lowest that any flow has had, best-effort included.
    lowest_rate: u64,
    /// By name, each admitted flow's UDP port and its place among the records.
    flows: BTreeMap<String, (u16, usize)>,
}

/// What the judge and the switch each say of a flow. One that was removed has no counters.
pub struct Findings {
    pub name: String,
    pub verdict: Verdict,
    pub counts: Option<FlowCounts>,
}

fn config_with(wan: &str) -> String {
    let common = "tx_ahead: 100us, max_flows: 32";
    format!(
        "control: {{histogram_memory: 0}}\ndpdk: {{buffers: 16000}}\n\
         bridge: {{table_size: 64, flood_limit: 200, static: [{{mac: '02:00:00:00:00:09', port: wan}}]}}\n\
         ports:\n\
         - {{name: far, rate: 1Gbit, {common}}}\n\
         - {{name: near, rate: 1Gbit, {common}}}\n\
         - {{name: wan, {wan}, {common}}}\n"
    )
}

impl Lab {
    /// The port `wan` has these keys.
    pub fn new(wan: &str) -> Self {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, config_with(wan)).unwrap();
        let config = Config::load(file.path()).unwrap();
        let first = Sources::first(&config, &Saved::default(), config.dpdk.buffers).unwrap();
        let bridge = Arc::new(config.build_bridge().unwrap().unwrap());
        let mut builder = Builder::new(first.ledger, config.control.histogram_memory.0);
        let switch = Switch::new(std::array::from_fn(|_| builder.egress()), &bridge);
        let switch = Shared(Arc::new(Mutex::new(switch)));
        switch.lock().step();
        Self {
            scheduler: config.ports[WAN].scheduler,
            rate: 0,
            lowest_rate: u64::MAX,
            engine: builder.finish(first.sources, None, Some(bridge), Box::new(switch.clone())),
            switch,
            file,
            flows: BTreeMap::new(),
        }
    }

    pub fn switch(&self) -> MutexGuard<'_, Switch> {
        self.switch.lock()
    }

    pub fn now(&self) -> u64 {
        self.switch().now
    }

    pub fn run(&mut self, time: u64) {
        let end = self.now() + time;
        while self.now() < end {
            let pause = self.engine.tick().0;
            let mut switch = self.switch();
            let until = end.min(switch.now + pause.max(1));
            while switch.now < until {
                switch.step();
            }
        }
    }

    pub fn offer(&mut self, udp_port: u16, sender: Sender) {
        self.switch().senders.insert(udp_port, sender);
    }

    pub fn silence(&mut self, udp_port: u16) {
        self.switch().senders.remove(&udp_port);
    }

    /// The stall is still to come when this returns, so that a request can be made during it.
    pub fn stall(&mut self, workers: std::ops::Range<usize>, time: u64) {
        let until = self.now() + time;
        self.switch().stalled_until[workers].fill(until);
    }

    /// Admits or changes a flow. `keys` has its `burst`, and no `match`.
    pub fn put(&mut self, name: &str, udp_port: u16, keys: &str) -> Outcome {
        let is_new = !self.flows.contains_key(name);
        if is_new {
            let mut switch = self.switch.lock();
            let place = switch.records.len();
            switch.records.push(Record::default());
            switch.recording.insert(udp_port, place);
            self.flows.insert(name.into(), (udp_port, place));
        }
        let outcome = self.make(put(
            name,
            &format!("{keys}, match: {{dst_port: {udp_port}}}"),
        ));
        if is_new && outcome.is_err() {
            self.forget(name);
        }
        outcome
    }

    pub fn delete(&mut self, name: &str) {
        if self.flows.contains_key(name) {
            self.forget(name);
            self.make(delete(name)).unwrap();
        }
    }

    pub fn set_port(&mut self, keys: &str) -> Outcome {
        self.make(set_port(keys))
    }

    pub fn reload(&mut self, wan: &str) -> Outcome {
        std::fs::write(&self.file, config_with(wan)).unwrap();
        self.make(Change::Reload)
    }

    pub fn set_link(&mut self, up: bool, speed: Option<Rate>) {
        let asked = self.now();
        {
            let mut switch = self.switch();
            (switch.link.link_up, switch.link.speed) = (up, speed);
            switch.wire_rate = u64::MAX;
        }
        self.run(WATCH_EVERY.0 + MILLISECOND);
        while self.engine.keepers[WAN].has_jobs() {
            self.run(MILLISECOND);
        }
        self.run(WATCH_EVERY.0 + MILLISECOND);
        self.tell_judge(asked);
    }

    /// Stops the traffic, lets the queues empty, and has every flow judged.
    pub fn conclude(&mut self) -> Vec<Findings> {
        self.run(MILLISECOND);
        self.engine.ping_workers();
        self.switch().senders.clear();
        self.run(2 * MILLISECOND);
        while self.port("wan").queued_packets > 0 {
            self.run(10 * MILLISECOND);
        }
        for record in &mut self.switch().records {
            record.slowest_frame = FULL_FRAME * 8_000_000_000 / self.lowest_rate;
        }
        let verdicts = Vec::from_iter(self.switch().records.iter().map(Record::verdict));
        let findings = verdicts.into_iter().enumerate().map(|(place, verdict)| {
            let name = self.flows.iter().find(|(_, flow)| flow.1 == place);
            Findings {
                name: name.map_or(format!("removed flow {place}"), |(name, _)| name.clone()),
                verdict,
                counts: name.and_then(|(name, _)| self.engine.flow(name).unwrap().stats),
            }
        });
        findings.collect()
    }

    pub fn port(&mut self, name: &str) -> PortCounts {
        self.engine.port(name).unwrap().stats.unwrap()
    }

    fn forget(&mut self, name: &str) {
        let (udp_port, _) = self.flows.remove(name).unwrap();
        self.switch().recording.remove(&udp_port);
    }

    /// Panics if a bound grows or ends, and the answer does not say whose.
    fn make(&mut self, change: Change) -> Outcome {
        let (asked, (answer, mut answered)) = (self.now(), tokio::sync::oneshot::channel());
        if matches!(change, Change::Port(..) | Change::Reload) {
            self.switch().wire_rate = u64::MAX;
        }
        self.engine
            .submit(change, options(""), "test".into(), answer);
        let outcome = loop {
            match answered.try_recv() {
                Ok(outcome) => break outcome,
                Err(_) => self.run(MILLISECOND / 10),
            }
            assert!(self.now() < asked + 60_000 * MILLISECOND, "no answer");
        };
        for name in self.tell_judge(asked) {
            let warnings = &outcome.as_ref().unwrap().warnings;
            let mut named = warnings.iter().flat_map(|warning| &warning.flows);
            assert!(named.any(|each| **each == name), "{name} in {warnings:?}");
        }
        outcome
    }

    /// Gives the flows whose stated bounds are worse than they were.
    fn tell_judge(&mut self, asked: u64) -> Vec<String> {
        let answered = self.now();
        let port = self.engine.port("wan").unwrap();
        let holds = port.link_up == Some(true) && port.degraded == Some(false);
        let (mut switch, mut worse) = (self.switch.lock(), Vec::new());
        switch.wire_rate = port.rate_bps;
        let rate_before = std::mem::replace(&mut self.rate, port.rate_bps);
        if std::mem::replace(&mut self.scheduler, port.scheduler) != port.scheduler {
            (switch.records.iter_mut())
                .for_each(|record| record.restarts.extend([asked, answered]));
        }
        self.lowest_rate = self.lowest_rate.min(port.best_effort.min_rate_bps);
        for flow in self.engine.ledger.flow_views() {
            self.lowest_rate = self.lowest_rate.min(flow.rate_bps);
            let record = &mut switch.records[self.flows[&*flow.name].1];
            let terms = Terms {
                rate: flow.rate_bps,
                burst: flow.spec.burst.unwrap().0.0.into(),
                has_aqm: flow.spec.aqm,
                bound: flow.delay_bound_ns.filter(|_| holds),
            };
            let before = record.terms().and_then(|terms| terms.bound);
            if before.is_some() && flow.delay_bound_ns.is_none_or(|bound| Some(bound) > before) {
                worse.push(flow.name.to_string());
            }
            record.told(asked, answered, terms);
        }
        // A removed flow's last packets fare as the port does, and no new bound is stated for them.
        let is_admitted = |place| self.flows.values().any(|flow| flow.1 == place);
        for (place, record) in switch.records.iter_mut().enumerate() {
            let was_upset =
                !holds || port.rate_bps < rate_before || record.restarts.last() == Some(&answered);
            if let Some(terms) = record.terms().filter(|_| was_upset && !is_admitted(place)) {
                record.told(
                    asked,
                    answered,
                    Terms {
                        bound: None,
                        ..terms
                    },
                );
            }
        }
        worse
    }
}

impl Findings {
    /// Whether the judge and the switch both say that all was well.
    pub fn kept(&self) -> Result<(), String> {
        let Verdict { judged, late, lost } = &self.verdict;
        let counted = self.counts.as_ref().map_or(0, counted_late);
        match (late.first(), lost.first(), counted) {
            (None, None, 0) => Ok(()),
            first => Err(format!(
                "{}: of {judged} packets, {} were late and {} lost. The first of each, and those \
                 that the switch counts as late: {first:?}",
                self.name,
                late.len(),
                lost.len(),
            )),
        }
    }
}

pub fn counted_late(counts: &FlowCounts) -> u64 {
    counts.late + counts.late_stalled + counts.late_overloaded
}
