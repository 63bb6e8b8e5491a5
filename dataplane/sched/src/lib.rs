//! Guaranteed-rate packet schedulers.

mod units;

pub use units::{Bytes, FlowId, Nanos, Pace, Rate, Time};
