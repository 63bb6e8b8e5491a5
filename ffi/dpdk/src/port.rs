//! The control side of a started device.

use std::sync::Arc;

pub use dpdk_sys::shim_port_counters as Counters;

use crate::device::{Device, control_lock};
use crate::error::{Error, attempt, attempt_if_offered};

/// The state of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub up: bool,
    /// The speed that the driver claims. Virtual drivers make one up.
    pub megabits: Option<u32>,
}

/// What a device's driver last said of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Healthy,
    /// The driver is restoring it, and takes no control call meanwhile.
    Recovering,
    /// It carries nothing until it is set up afresh.
    Reset,
    Removed,
}

/// The only control handle to a started device. Its calls can sleep, but wait for no other port.
pub struct Port {
    pub(crate) device: Arc<Device>,
    pub(crate) mtu: u16,
    /// Not `Sync`, because a driver takes one control call at a time.
    pub(crate) one_caller: std::marker::PhantomData<std::cell::Cell<()>>,
}

impl Port {
    /// The MTU that it started with.
    pub fn mtu(&self) -> u16 {
        self.mtu
    }

    /// Has it receive frames for any unicast address. False if the driver has no such mode.
    pub fn accept_all_unicast(&self) -> Result<bool, Error> {
        // SAFETY: the port is open.
        attempt_if_offered("turn on promiscuous mode", || unsafe {
            dpdk_sys::rte_eth_promiscuous_enable(self.device.id)
        })
    }

    /// Has it receive every multicast group. False if the driver has no such mode.
    pub fn accept_all_multicast(&self) -> Result<bool, Error> {
        // SAFETY: the port is open.
        attempt_if_offered("receive all multicast", || unsafe {
            dpdk_sys::rte_eth_allmulticast_enable(self.device.id)
        })
    }

    /// Has it neither send nor obey pause frames. False if the driver has no such setting.
    pub fn turn_off_flow_control(&self) -> Result<bool, Error> {
        // SAFETY: the port is open.
        attempt_if_offered("turn off flow control", || unsafe {
            dpdk_sys::shim_port_stop_pausing(self.device.id)
        })
    }

    pub fn health(&self) -> Health {
        // SAFETY: the port's id is in range.
        match unsafe { dpdk_sys::shim_port_health(self.device.id) } {
            dpdk_sys::SHIM_HEALTHY => Health::Healthy,
            dpdk_sys::SHIM_RECOVERING => Health::Recovering,
            dpdk_sys::SHIM_RESET => Health::Reset,
            _ => Health::Removed,
        }
    }

    /// Reads the link without waiting for it to settle.
    pub fn link(&self) -> Result<Link, Error> {
        let mut link = dpdk_sys::shim_link::default();
        // SAFETY: the port is open, and `link` is writable.
        attempt("read the link", || unsafe {
            dpdk_sys::shim_port_link(self.device.id, &mut link)
        })?;
        let megabits = (link.megabits != 0).then_some(link.megabits);
        let up = link.up;
        Ok(Link { up, megabits })
    }

    /// Has a memif client try its server again, which the driver does only once. Does nothing on
    /// other kinds of device.
    pub fn reconnect(&self) -> Result<(), Error> {
        let _control = control_lock();
        let gate = self.device.memif.as_ref();
        gate.map_or(Ok(()), |gate| gate.restart(self.device.id))
    }

    /// The frames that the device itself has lost.
    pub fn counters(&self) -> Result<Counters, Error> {
        let mut counters = Counters::default();
        // SAFETY: the port is open, and `counters` is writable.
        attempt("read the device's counters", || unsafe {
            dpdk_sys::shim_port_counters(self.device.id, &mut counters)
        })?;
        Ok(counters)
    }
}
