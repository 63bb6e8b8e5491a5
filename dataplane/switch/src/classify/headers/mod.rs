//! Reads a frame's headers into a key and a connection's hash, and marks them with ECN.

mod common;
mod congestion;
mod fields;
mod mpls;
mod parse;

pub use common::{connection_hash, read};
pub use congestion::mark_congested;
pub use fields::WITH_PORTS;
