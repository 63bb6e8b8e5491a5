//! A study's results. They serialize as the JSON of `simulate --json`.

mod html;
mod plots;
mod table;

use std::collections::BTreeMap;

use serde::Serialize;
use shiftplane_sched::Nanos;
use shiftplane_sim::{Bin, Delays, Outcome};
use shiftplane_switch::DropReason;

use crate::model::Model;

/// The results under each discipline.
#[derive(Serialize)]
pub struct Report {
    runs: Vec<RunReport>,
    skipped: Vec<Skipped>,
    warnings: Vec<String>,
}

/// A discipline that could not run this input.
#[derive(Serialize)]
pub(crate) struct Skipped {
    pub scheduler: String,
    pub cause: String,
}

#[derive(Serialize)]
pub(crate) struct RunReport {
    scheduler: String,
    /// From the first arrival to the last departure. Rates are means over this time.
    seconds: f64,
    drops: BTreeMap<&'static str, u64>,
    /// The same flows in every run, with best-effort last.
    flows: Vec<FlowReport>,
    #[serde(skip)]
    bin_width: Nanos,
}

#[derive(Serialize)]
struct FlowReport {
    name: String,
    port: String,
    /// `None` for best-effort.
    rate_bps: Option<u64>,
    offered_bps: u64,
    delivered_bps: u64,
    packets: u64,
    dropped: u64,
    late: u64,
    delay_bound_ns: Option<u64>,
    /// `None` if nothing was delivered.
    delay_ns: Option<DelayReport>,
    #[serde(skip)]
    timeline: Vec<Bin>,
}

#[derive(Clone, Copy, Serialize)]
struct DelayReport {
    min: u64,
    mean: u64,
    p50: u64,
    p99: u64,
    max: u64,
}

impl Report {
    pub(crate) fn new(
        runs: Vec<RunReport>,
        skipped: Vec<Skipped>,
        mut warnings: Vec<String>,
    ) -> Self {
        let oversize = runs
            .first()
            .and_then(|run| run.drops.get(DropReason::Oversize.name()));
        warnings.extend(oversize.map(|count| {
            format!(
                "{count} frames are longer than max_frame, and are dropped; \
                 raise it, or capture with offloads (GRO, TSO) off"
            )
        }));
        Self {
            runs,
            skipped,
            warnings,
        }
    }

    /// What is odd about the input, and which disciplines could not run it.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let skipped = self
            .skipped
            .iter()
            .map(|Skipped { scheduler, cause }| format!("{scheduler} did not run: {cause}"));
        self.warnings.iter().cloned().chain(skipped)
    }

    /// How many packets were offered, in all runs together.
    pub fn packets(&self) -> u64 {
        let flows = self.runs.iter().flat_map(|run| &run.flows);
        flows.map(|flow| flow.packets).sum()
    }
}

impl RunReport {
    /// Lists the flows that start at the ports `used`, which are in order.
    pub(crate) fn new(
        model: &Model,
        used: &[usize],
        scheduler: String,
        mut outcome: Outcome,
        bounds: &[Option<Nanos>],
    ) -> Self {
        let measured = std::mem::take(&mut outcome.flows);
        let flows = model.routes.iter().zip(measured).zip(bounds);
        let flows = flows.filter(|((route, measured), _)| {
            measured.packets > 0
                || (route.flow.is_some() && used.binary_search(&route.port).is_ok())
        });
        let flows = flows.map(|((route, measured), bound)| FlowReport {
            name: route.name().to_owned(),
            port: model.port_name(route.port).to_owned(),
            rate_bps: route.flow.as_ref().map(|flow| flow.terms.rate.0),
            offered_bps: outcome.rate_of(measured.offered_bytes).0,
            delivered_bps: outcome.rate_of(measured.delivered_bytes).0,
            packets: measured.packets,
            dropped: measured.dropped,
            late: measured.late,
            delay_bound_ns: bound.map(|bound| bound.0),
            delay_ns: DelayReport::of(&measured.delays),
            timeline: measured.timeline,
        });
        let drops = outcome.drops.iter().filter(|&(_, count)| count > 0);
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|flow| flow.rate_bps.is_none());
        Self {
            scheduler,
            seconds: outcome.duration().0 as f64 / 1e9,
            drops: drops
                .map(|(reason, count)| (reason.name(), count))
                .collect(),
            flows,
            bin_width: outcome.bin_width(),
        }
    }
}

impl DelayReport {
    fn of(delays: &Delays) -> Option<Self> {
        Some(Self {
            min: delays.min()?.0,
            mean: delays.mean()?.0,
            p50: delays.quantile(0.5)?.0,
            p99: delays.quantile(0.99)?.0,
            max: delays.max()?.0,
        })
    }
}
