//! The kinds of device under a port: how each is opened and started, and what it tells of itself.

mod driven;
mod kernel_link;
mod kernel_queues;
mod socket;

use dpdk::Mempool;

use crate::devargs::Driver;
use crate::monitor::Instruments;
use crate::packet::{Rx, Tx};
use crate::placement::Node;
use crate::{Plan, PortPlan};

/// A device that has been found, and carries nothing yet.
pub(crate) enum Probed {
    Driven(driven::Probed),
    Socket(kernel_link::KernelLink),
}

/// A device that is ready for workers.
pub(crate) struct Started {
    pub rx: Vec<Rx>,
    pub tx: Tx,
    pub instruments: Box<dyn Instruments>,
}

impl Probed {
    pub fn find(plan: &Plan, port: &PortPlan) -> Result<Self, String> {
        match port.devargs().driver() {
            Driver::AfPacket => socket::probe(port).map(Self::Socket),
            _ => driven::probe(plan, port).map(Self::Driven),
        }
    }

    pub fn node(&self) -> Node {
        match self {
            Self::Driven(probed) => probed.node,
            Self::Socket(_) => None,
        }
    }

    pub fn uses_timers(&self) -> bool {
        matches!(self, Self::Driven(probed) if probed.family.uses_timers)
    }

    pub fn start(self, plan: &Plan, port: &PortPlan, pool: Mempool) -> Result<Started, String> {
        match self {
            Self::Driven(probed) => probed.start(port, pool),
            Self::Socket(link) => socket::start(plan, port, link, pool),
        }
    }
}

fn too_long(port: &PortPlan, most: u32) -> String {
    let max_frame = port.max_frame.0;
    format!("max_frame is {max_frame}, but with its MTU the device carries at most {most} bytes")
}
