//! What an operator asks for: the flows and ports of a config or a request.

mod bridge;
mod field;
mod flow;
mod matches;
mod name;
mod port;
mod read;
mod spare;

pub use bridge::{Mac, VlanSet};
pub use flow::FlowSpec;
pub use matches::{Match, Matches};
pub use name::Name;
pub use port::{PortChange, PortConfig, Scheduler};
pub use read::Keyed;
pub(crate) use read::{Text, choose, mapping, mappings, scalar, suggest};
pub use spare::SparePolicy;
