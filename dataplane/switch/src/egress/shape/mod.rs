//! Holds flows to their ceilings.

mod ceiling;
mod timers;

pub use ceiling::Ceiling;
pub use timers::Timers;
