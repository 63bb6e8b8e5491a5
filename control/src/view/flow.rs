//! A flow, as it is reported.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_switch::FlowStats;

use super::{DelayView, FlowDelays};
use crate::ledger::{Flow, Ledger, Origin, Port};
use crate::spec::{FlowSpec, Name};

/// A flow. `check` and a dry run leave out `state` and `stats`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowView {
    pub name: Name,
    pub port: Name,
    pub rate_bps: u64,
    pub ceiling_bps: Option<u64>,
    /// Null without a `burst`, or under a scheduler that promises nothing.
    pub delay_bound_ns: Option<u64>,
    /// Buffers set aside for its burst.
    pub buffers: u32,
    pub origin: Origin,
    /// The terms as they were asked for. They can be put again as they are.
    pub spec: FlowSpec,
    /// For a held flow, the time left in which to confirm it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_in_ns: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<FlowState>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stats: Option<FlowCounts>,
}

/// Whether a flow is using its rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FlowState {
    Idle,
    Live,
    /// Removed, and still holding its rate.
    Draining,
}

impl FlowState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Live => "live",
            Self::Draining => "draining",
        }
    }
}

/// A flow's counters since it was admitted.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowCounts {
    pub tx_packets: u64,
    /// Frame bytes, without padding or overhead.
    pub tx_bytes: u64,
    pub dropped: u64,
    /// Packets that missed their deadline through the scheduler's fault.
    pub late: u64,
    /// Packets that missed their deadline only because the worker or the device stalled.
    pub late_stalled: u64,
    /// Packets that missed their deadline only because a worker that had its CPU could not keep up.
    #[serde(default)]
    pub late_overloaded: u64,
    pub queued_packets: u32,
    pub delay_ns: DelayView,
}

impl FlowCounts {
    pub(crate) fn new(stats: &FlowStats, delays: FlowDelays) -> Self {
        Self {
            tx_packets: stats.tx_packets,
            tx_bytes: stats.tx_bytes,
            dropped: stats.dropped,
            late: stats.late,
            late_stalled: stats.late_stalled,
            late_overloaded: stats.late_overloaded,
            queued_packets: stats.queued_packets,
            delay_ns: DelayView::of_flow(stats.max_delay, delays),
        }
    }
}

impl FlowView {
    /// Whether it is neither held nor draining.
    pub fn is_lasting(&self) -> bool {
        self.expires_in_ns.is_none() && self.state != Some(FlowState::Draining)
    }

    pub(crate) fn new(flow: &Flow, port: &Port) -> Self {
        Self {
            name: flow.spec.name.clone(),
            port: flow.spec.port.clone(),
            rate_bps: flow.terms.rate.0,
            ceiling_bps: flow.terms.ceiling.map(|ceiling| ceiling.0),
            delay_bound_ns: flow.delay_bound(&port.spec).map(|bound| bound.0),
            buffers: flow.terms.set_aside,
            origin: flow.origin,
            spec: flow.spec.clone(),
            expires_in_ns: None,
            state: None,
            stats: None,
        }
    }
}

impl Ledger {
    /// Every admitted flow, port by port, without what needs a running switch.
    pub fn flow_views(&self) -> impl Iterator<Item = FlowView> {
        (self.all_admitted()).map(|flow| FlowView::new(flow, &self.book(flow.port).port))
    }
}
