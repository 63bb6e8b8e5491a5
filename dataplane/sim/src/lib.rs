//! The switch's egress port on a simulated clock, alone or in a network.
//!
//! A [`Plan`] names the ports and each flow's route. A [`Simulation`] of it takes packets from a
//! [`Trace`] or from seeded [`Source`]s, and ends in an [`Outcome`]. A [`Path`] works out what
//! theory promises the same routes.

mod network;
mod outcome;
mod path;
mod plan;
mod source;
mod trace;

pub use network::{Fate, Fault, Offer, Simulation};
pub use outcome::{Bin, Delays, FlowOutcome, Outcome};
pub use path::{HopBound, Path, PathBound, PathFault, Shape, Stage};
pub use plan::{Crossing, Hop, Plan, PortPlan, RouteId};
pub use source::{Pattern, Sizes, Source};
pub use trace::{Capture, Captured, CsvRow, CsvTrace, Trace};
