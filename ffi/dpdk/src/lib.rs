//! Safe owners of DPDK's resources.
//!
//! DPDK's memory is never handed back before the process ends. That is what lets an [`Mbuf`] be a
//! bare pointer with no lifetime, and no destructor can run after its memory has gone.

#![allow(unsafe_code)]

mod device;
mod eal;
mod error;
mod interface;
mod log;
mod mbuf;
mod memif;
mod numa;
mod packet_socket;
mod pool;
mod port;
mod queue;
mod xdp_socket;

pub use device::{Device, Limits, PortSetup, Tuning};
pub use eal::{Eal, Lcore, cycles, exit_at_once, run_timers};
pub use error::Error;
pub use interface::Interface;
pub use mbuf::Mbuf;
pub use numa::preferring_node;
pub use packet_socket::{PacketReader, PacketSocket, PacketSocketSetup, PacketWriter};
pub use pool::{Mempool, PoolSetup};
pub use port::{Counters, Health, Link, Port};
pub use queue::{RxQueue, TxQueue};
pub use xdp_socket::xdp_drops;
