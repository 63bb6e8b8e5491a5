//! Follows the kernel's interface under a port, which can be deleted and made again.

use std::io;

use dpdk::Interface;

use crate::PortPlan;

const HEADER: u32 = 14;
const TAG: u32 = 4;

pub(crate) struct KernelLink {
    pub port: String,
    pub interface: Interface,
    /// Of the interface that the port is attached to.
    pub index: i32,
    /// The one that last had its name.
    seen: Option<i32>,
}

impl KernelLink {
    pub fn new(port: &PortPlan, name: &str) -> io::Result<Self> {
        let interface = Interface::named(name)?;
        let index = interface.index()?;
        Ok(Self {
            port: port.name.clone(),
            interface,
            index,
            seen: Some(index),
        })
    }

    /// Whether frames can cross. An interface that has taken the old one's name is offered to
    /// `attach`, once.
    pub fn is_up(&mut self, attach: impl FnOnce(i32) -> io::Result<()>) -> bool {
        let (port, name) = (&self.port, self.interface.name());
        let found = self.interface.index().ok();
        if std::mem::replace(&mut self.seen, found) != found {
            match found.map(|index| (index, attach(index))) {
                None => tracing::warn!("port `{port}`: its interface, {name}, is gone"),
                Some((index, Ok(()))) => {
                    self.index = index;
                    tracing::info!("port `{port}`: {name} is back, and in use again");
                }
                Some((index, Err(_))) if index == self.index => {}
                Some((_, Err(error))) => tracing::error!(
                    "port `{port}`: {name} is a new interface, which the port cannot move to \
                     ({error}); it stays down until the switch is restarted"
                ),
            }
        }
        found == Some(self.index) && self.interface.has_carrier().unwrap_or(false)
    }

    /// For drivers that cannot tell which frames have an unfinished checksum.
    pub fn warn_of_a_peers_offloads(&self) {
        let (port, name) = (&self.port, self.interface.name());
        if self.interface.is_veth().unwrap_or(false) {
            tracing::warn!(
                "port `{port}`: {name} is a veth, so TCP and UDP cross only if its other end \
                 finishes its own checksums; there, run `ethtool -K PEER tx off tso off gso off`"
            );
        }
    }

    /// The kernel sends one 802.1Q tag on top of the MTU, and no other.
    pub fn warn_of_long_frames(&self, max_frame: u32) {
        let (port, name) = (&self.port, self.interface.name());
        if let Ok(mtu) = self.interface.mtu()
            && mtu + HEADER + TAG < max_frame
        {
            tracing::warn!(
                "port `{port}`: {name} has an MTU of {mtu}, so full-size frames with two VLAN tags \
                 or an 802.1ad tag can be lost; to carry them, run `ip link set {name} \
                 mtu {}`",
                max_frame - HEADER
            );
        }
    }
}
