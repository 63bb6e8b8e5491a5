//! A port, as it is reported.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_runtime::DeviceStatus;
use shiftplane_sched::Rate;
use shiftplane_switch::{Delays, PortStats};

use super::{DelayView, FlowCounts};
use crate::ledger::{Ledger, Load, Port};
use crate::spec::{Name, Scheduler, SparePolicy};

/// A port. `check` and a dry run leave out what needs a running switch.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PortView {
    pub name: Name,
    pub scheduler: Scheduler,
    pub rate_bps: u64,
    /// What its flows reserve.
    pub reserved_bps: u64,
    /// What removed and lowered flows still hold.
    pub draining_bps: u64,
    /// What a new flow could reserve now.
    pub available_bps: u64,
    pub flows: u64,
    pub max_flows: u32,
    /// How many packets it can queue.
    pub buffers: u32,
    /// Those of its buffers that are set aside for flows' bursts.
    pub reserved_buffers: u64,
    /// The longest frame, without FCS.
    pub max_frame: u32,
    /// A shorter frame is charged as this long.
    pub min_frame: u32,
    /// Bytes charged on top of each frame.
    pub overhead: u32,
    /// FMCF's g.
    pub granularity: f64,
    pub spare: SparePolicy,
    /// How far ahead of the wire frames are handed to the device.
    pub tx_ahead_ns: u64,
    pub best_effort: BestEffortView,
    pub link_up: Option<bool>,
    /// Known only for a physical link that is up.
    pub link_speed_bps: Option<u64>,
    /// The link is too slow for the flows' terms. Each gets its rate in proportion, and no bound holds.
    pub degraded: Option<bool>,
    /// The device has stopped taking frames.
    pub device_stuck: Option<bool>,
    pub stats: Option<PortCounts>,
}

/// A port's unmatched traffic.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BestEffortView {
    /// Whatever is not reserved.
    pub rate_bps: u64,
    /// What no flow may reserve.
    pub min_rate_bps: u64,
    pub stats: Option<FlowCounts>,
}

/// A port's counters since the start.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PortCounts {
    /// Received on this port, whichever port they were sent to.
    pub rx_packets: u64,
    pub tx_packets: u64,
    /// Frame bytes, without padding or overhead.
    pub tx_bytes: u64,
    /// Bytes of wire time used.
    pub tx_charged_bytes: u64,
    /// By reason.
    pub drops: BTreeMap<String, u64>,
    /// Packets that missed their deadline through the scheduler's fault.
    pub late: u64,
    /// Packets that missed their deadline only because the worker or the device stalled.
    pub late_stalled: u64,
    /// Packets that missed their deadline only because a worker that had its CPU could not keep up.
    #[serde(default)]
    pub late_overloaded: u64,
    /// Long gaps between its worker's polls, and times the wire ran dry while packets waited.
    pub stalls: u64,
    /// How long those lasted in all.
    pub stalled_ns: u64,
    /// The part of that which was never made up.
    pub lost_ns: u64,
    /// Extra frames made by flooding what this port received.
    pub flood_copies: u64,
    /// Frames whose source found no room in the bridge's table.
    pub not_learnt: u64,
    pub ecn_marked: u64,
    pub queued_packets: u32,
    pub delay_ns: DelayView,
    pub device: DeviceCounts,
}

/// What the device itself counts.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeviceCounts {
    /// Lost because the receive ring was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
    /// Requests to pause from the link's other end.
    pub pause_frames: u64,
}

impl PortCounts {
    pub(crate) fn new(stats: &PortStats, delays: Arc<Delays>, device: &DeviceStatus) -> Self {
        let drops = stats.drops.iter();
        Self {
            rx_packets: stats.rx_packets,
            tx_packets: stats.tx_packets,
            tx_bytes: stats.tx_bytes,
            tx_charged_bytes: stats.tx_charged_bytes,
            drops: drops
                .map(|(reason, count)| (reason.name().into(), count))
                .collect(),
            late: stats.late,
            late_stalled: stats.late_stalled,
            late_overloaded: stats.late_overloaded,
            stalls: stats.stalls,
            stalled_ns: stats.stalled.0,
            lost_ns: stats.lost.0,
            flood_copies: stats.flood_copies,
            not_learnt: stats.not_learnt,
            ecn_marked: stats.ecn_marked,
            queued_packets: stats.queued_packets,
            delay_ns: DelayView::new(stats.max_delay, Some(delays)),
            device: DeviceCounts {
                rx_missed: device.rx_missed,
                rx_errors: device.rx_errors,
                rx_no_buffer: device.rx_no_buffer,
                tx_errors: device.tx_errors,
                pause_frames: device.pause_frames,
            },
        }
    }

    /// Drops for all reasons.
    pub fn dropped(&self) -> u64 {
        self.drops.values().sum()
    }
}

impl PortView {
    pub(crate) fn new(port: &Port, admitted: Load, draining: Rate) -> Self {
        let taken = Rate(admitted.rate) + draining;
        Self {
            name: port.config.name.clone(),
            scheduler: port.config.scheduler,
            rate_bps: port.rate.0,
            reserved_bps: admitted.rate,
            draining_bps: draining.0,
            available_bps: port.capacity().rate.saturating_sub(taken.0),
            flows: admitted.flows,
            max_flows: port.spec.max_flows,
            buffers: port.spec.buffers,
            reserved_buffers: admitted.buffers,
            max_frame: port.spec.max_frame.0,
            min_frame: port.spec.min_frame.0,
            overhead: port.spec.overhead.0,
            granularity: port.spec.granularity,
            spare: port.config.spare,
            tx_ahead_ns: port.spec.tx_ahead.0,
            best_effort: BestEffortView {
                rate_bps: port.best_effort_rate(taken).0,
                min_rate_bps: port.best_effort_min.0,
                stats: None,
            },
            link_up: None,
            link_speed_bps: None,
            degraded: None,
            device_stuck: None,
            stats: None,
        }
    }
}

impl Ledger {
    /// Every port, without what needs a running switch.
    pub fn port_views(&self) -> impl Iterator<Item = PortView> {
        self.ports().map(|(id, port)| {
            let totals = self.book(id).totals();
            PortView::new(port, totals.admitted, totals.draining())
        })
    }
}
