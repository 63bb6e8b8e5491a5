//! Admits each of a scenario's paths at its later hops.

use std::collections::{HashMap, HashSet};

use shiftplane_control::ledger::{Flow, Ledger};
use shiftplane_control::spec::{FlowSpec, Keyed, Name};
use shiftplane_control::units::{RateSpec, Span};
use shiftplane_sched::{Bytes, FlowId};
use shiftplane_sim::{Hop, Path, RouteId, Stage};
use shiftplane_text::Error;

use super::Model;
use crate::scenario::PathEntry;
use crate::{MAX_HOPS, Scenario};

/// A flow's way through several ports.
pub struct Journey {
    pub route: RouteId,
    /// Its shortest frame and its longest.
    pub frames: (Bytes, Bytes),
    pub hops: Vec<Hop>,
}

impl Model {
    pub(super) fn add_paths(
        &mut self,
        scenario: &Scenario,
        ledger: &mut Ledger,
    ) -> Result<(), Error> {
        if scenario.paths.is_empty() {
            return Ok(());
        }
        let mut frames = HashMap::new();
        for source in &self.sources {
            let (least, most) = source.sizes.range();
            let known = frames.entry(source.route.0).or_insert((least, most));
            *known = (known.0.min(least), known.1.max(most));
        }
        let mut last_ids: Vec<_> = self
            .ports
            .iter()
            .map(|port| port.flows.len() as u32)
            .collect();
        let (mut copies, mut routed) = (Vec::new(), HashSet::new());
        for (index, Keyed(entry)) in scenario.paths.iter().enumerate() {
            let fail = |cause| scenario.error("path", index, &entry.flow, cause);
            let route = self.named(&entry.flow).map_err(fail)?;
            if !routed.insert(route.0) {
                return Err(fail("the flow already has a path".into()));
            }
            let frames = frames.get(&route.0).copied();
            let mut journey = self
                .journey(entry, route, frames, &mut copies)
                .map_err(fail)?;
            for hop in &mut journey.hops[1..] {
                last_ids[hop.port] += 1;
                hop.flow = FlowId(last_ids[hop.port]);
            }
            self.journeys.push(journey);
        }
        (ledger.admit_all(copies)).map_err(|refusal| Error::new(&scenario.file, None, refusal))?;
        self.ports = ledger.ports().map(|(id, _)| ledger.blueprint(id)).collect();
        Ok(())
    }

    /// Adds to `copies` the flow that each later hop must admit.
    fn journey(
        &self,
        entry: &PathEntry,
        route: RouteId,
        frames: Option<(Bytes, Bytes)>,
        copies: &mut Vec<FlowSpec>,
    ) -> Result<Journey, String> {
        let start = &self.routes[route.index()];
        let flow = start
            .flow
            .as_ref()
            .ok_or("best-effort cannot have a path")?;
        let hops = self.hops(entry, start.id)?;
        if hops.first().is_none_or(|first| first.port != start.port) {
            return Err(format!(
                "hop 1 must be the flow's own port, `{}`",
                flow.spec.port
            ));
        }
        if entry.hops[0].0.rate.is_some() || entry.hops[0].0.delay.is_some() {
            return Err("hop 1 takes its rate and delay from the config".into());
        }
        let stages = hops.iter().zip(&entry.hops).map(|(hop, Keyed(asked))| {
            let port = self.ports[hop.port].port.spec;
            Stage {
                port,
                rate: asked.rate.and_then(|rate| rate.on(port.rate)),
                delay: asked.delay.map(|span| span.0).or(flow.terms.delay),
                crossing: hop.crossing,
            }
        });
        let stages: Vec<_> = stages.collect();
        let first = &stages[0].port;
        let shortest = flow.spec.min_frame.map_or(first.min_frame, |size| size.0);
        let frames = frames.unwrap_or((shortest.max(Bytes(1)), first.max_frame));
        let path =
            Path::new(flow.terms.rate, frames, &stages).map_err(|fault| fault.to_string())?;
        for ((hop, stage), rate) in hops.iter().zip(&stages).zip(path.rates()).skip(1) {
            let mut copy = self.copy_at(flow, hop.port, RateSpec::Fixed(rate))?;
            copy.delay = stage.delay.map(Span);
            copies.push(copy);
        }
        Ok(Journey {
            route,
            frames,
            hops,
        })
    }

    fn hops(&self, entry: &PathEntry, flow: FlowId) -> Result<Vec<Hop>, String> {
        if entry.hops.len() > MAX_HOPS {
            return Err(format!("it has more than the limit of {MAX_HOPS} hops"));
        }
        let mut hops: Vec<Hop> = Vec::new();
        for Keyed(asked) in &entry.hops {
            let port = self.port(Some(&asked.port))?;
            if hops.iter().any(|hop| hop.port == port) {
                return Err(format!("it passes port `{}` twice", asked.port));
            }
            hops.push(Hop {
                port,
                flow,
                crossing: asked.crossing(),
            });
        }
        Ok(hops)
    }

    fn copy_at(&self, flow: &Flow, port: usize, rate: RateSpec) -> Result<FlowSpec, String> {
        let port = &self.ports[port].port.config.name;
        let name = format!("{}@{port}", flow.spec.name).parse::<Name>();
        Ok(FlowSpec::new(
            name.map_err(|error| error.to_string())?,
            port.clone(),
            rate,
        ))
    }
}
