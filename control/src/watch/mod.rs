//! Watching a running switch: Prometheus metrics, and the live figures of `top` and the dashboard.

mod counters;
pub(crate) mod dashboard;
mod live;
mod meters;
pub(crate) mod metrics;
mod survey;
mod top;

pub(crate) use counters::Counters;
pub(crate) use live::Live;
pub(crate) use survey::Sample;
pub use top::{FlowRow, Order, PortRow, Recent, Top, TopQuery};
