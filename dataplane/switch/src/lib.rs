//! The packet path, generic over buffer and device.
//!
//! A [`Worker`] receives bursts and passes each to an [`Egress`] port, which classifies, queues,
//! schedules, paces and audits. The caller passes the time in, so all of it also runs on a
//! simulated clock. Only constructors and the [`Classifier`]'s edits allocate.

mod bridge;
mod classify;
mod device;
mod egress;
pub mod fake;
mod places;
mod worker;

pub use bridge::{Address, Bridge, BridgeSpec, Station, Vlans};
pub use classify::{Class, Classifier, MatchCost, Rule};
pub use device::{BURST, Burst, Frame, PortId, Ring, RxQueue, TxQueue};
pub use egress::{
    Action, BEST_EFFORT, Bounds, CoarseDelays, DelayBlock, DelayCounts, DelayRecord, Delays,
    Departure, DropReason, Drops, Egress, FlowStats, FlowTerms, MOST_FINE_FLOWS, Mark, Outlet,
    PortSpec, PortStats, Reply, Reshape,
};
pub use worker::{HANDOFF_FRAMES, PortParts, Request, Worker, WorkerLink, assemble};
