//! The packet path, generic over buffer and device.

mod classify;
mod device;

pub use classify::Rule;
pub use device::{BURST, Burst, Frame, PortId, RxQueue, TxQueue};
