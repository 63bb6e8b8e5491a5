//! Physical NICs: what their drivers do, and how the switch makes up for it.

mod family;
#[cfg(test)]
mod model;
mod ring;
mod setup;

pub use family::Family;
pub use ring::{DriverQueue, LinkSpeed, WatchedQueue};
pub use setup::{STANDARD_MTU, cautions, finish, tuning};
