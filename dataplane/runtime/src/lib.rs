//! The poll loop on DPDK lcores.
//!
//! A [`Plan`] says what to run, [`Devices::open`] starts DPDK and the ports, and
//! [`Devices::launch`] starts the workers.

mod backend;
mod clock;
mod cores;
mod devargs;
mod devices;
pub mod doctor;
mod eal;
mod endpoint;
mod error;
mod host;
mod monitor;
mod nic;
mod packet;
mod placement;
mod plan;
mod running;
mod stand_in;

pub use devargs::{Devargs, Driver};
pub use devices::Devices;
pub use endpoint::Endpoint;
pub use error::Error;
pub use monitor::{DeviceStatus, Monitor};
pub use packet::Packet;
pub use plan::{Plan, PortPlan};
pub use running::{Running, Stopped};
pub use shiftplane_switch::PortId;
pub use stand_in::StandIn;
