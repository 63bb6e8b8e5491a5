//! What the switch says of itself: the JSON of the RPC, of `check` and of the report.

mod flow;
mod port;

use std::sync::Arc;

pub use flow::{FlowCounts, FlowState, FlowView};
pub use port::{BestEffortView, DeviceCounts, PortCounts, PortView};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_sched::Nanos;
use shiftplane_switch::{CoarseDelays, Delays};

use crate::Warning;
use crate::request::FlowQuery;
use crate::spec::{Mac, Name};

/// Time from a packet's arrival to its last bit leaving, in nanoseconds, since the start.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DelayView {
    /// Null before the first packet, and for a flow beyond `control.histogram_memory`.
    pub p50: Option<u64>,
    pub p99: Option<u64>,
    pub max: u64,
    /// A fine histogram, which a flow has only while it is watched. It is there only inside the
    /// switch's process.
    #[serde(skip)]
    pub histogram: Option<Arc<Delays>>,
}

impl DelayView {
    pub(crate) fn new(max: Nanos, histogram: Option<Arc<Delays>>) -> Self {
        let delays = FlowDelays {
            coarse: None,
            fine: histogram,
        };
        Self::of_flow(max, delays)
    }

    fn of_flow(max: Nanos, FlowDelays { coarse, fine }: FlowDelays) -> Self {
        let at = |quantile| {
            let delay = match &coarse {
                Some(coarse) => coarse.quantile(quantile),
                None => fine.as_ref()?.quantile(quantile),
            };
            Some(delay?.min(max).0)
        };
        Self {
            p50: at(0.5),
            p99: at(0.99),
            max: max.0,
            histogram: fine,
        }
    }
}

/// The histograms that a flow has.
#[derive(Default)]
pub(crate) struct FlowDelays {
    pub coarse: Option<CoarseDelays>,
    /// Beside a coarse one, it covers only the time that the flow has been watched.
    pub fine: Option<Arc<Delays>>,
}

/// Every port, in the config's order.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PortList {
    pub ports: Vec<PortView>,
}

/// A page of flows.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct FlowPage {
    pub flows: Vec<FlowView>,
    /// The `after` of the next page, or null on the last.
    pub next: Option<String>,
}

/// What a change did, or under `dry_run` would do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Summary {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    pub unchanged: usize,
    pub ports_changed: usize,
    /// After a reload, the file's flows that stay as the RPC left them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overridden: Vec<Name>,
}

/// The answer to a change.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Applied {
    pub summary: Summary,
    /// The flow, if one alone was put or confirmed.
    pub flow: Option<FlowView>,
    /// The port, if one was changed by itself.
    pub port: Option<PortView>,
    pub warnings: Vec<Warning>,
}

/// What the RPC answers to a change: the fields of a flow, a port or a summary, and `warnings`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "{T}WithWarnings")]
pub struct Warned<T> {
    #[serde(flatten)]
    pub answer: T,
    /// What the change does that may not have been meant. It was made all the same.
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

/// An entry in the bridge's table.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct StationView {
    pub vlan: u16,
    pub mac: Mac,
    pub port: Name,
    /// The time since it was last heard. Null for a static entry.
    pub age_ns: Option<u64>,
}

/// A page of the bridge's table.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct StationPage {
    pub stations: Vec<StationView>,
    /// The `after` of the next page, or null on the last.
    pub next: Option<String>,
    /// Entries in use, whichever were asked for.
    pub used: usize,
    pub table_size: usize,
}

/// The workers and the pool.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Status {
    /// The time spent forwarding.
    pub uptime_ns: u64,
    /// For each worker, the time spent in polls that received something.
    pub worker_busy_ns: Vec<u64>,
    /// The size of the buffer pool.
    pub buffers: u32,
}

/// A switch's last figures.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The time spent forwarding.
    pub seconds: f64,
    pub ports: Vec<PortView>,
    pub flows: Vec<FlowView>,
    /// Buffers that were not back in the pool after the ports closed.
    pub leaked_buffers: u32,
}

/// Every flow that `query` selects, from `fetch` a page at a time. It ends after an error.
pub(crate) fn all_pages<E>(
    query: FlowQuery,
    mut fetch: impl FnMut(FlowQuery) -> Result<FlowPage, E>,
) -> impl Iterator<Item = Result<FlowView, E>> {
    let mut next = Some(query);
    let pages = std::iter::from_fn(move || {
        let query = next.take()?;
        Some(match fetch(query.clone()) {
            Ok(page) => {
                next = page.next.map(|after| FlowQuery {
                    after: Some(after),
                    ..query
                });
                page.flows.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        })
    });
    pages.flatten()
}
