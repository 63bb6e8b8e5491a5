//! Opens and starts Ethernet devices.

use std::ffi::CStr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use dpdk_sys::{shim_port_limits as Limits, shim_port_tuning as Tuning};

use crate::error::{Error, attempt, c_string};
use crate::memif::{self, Gate};
use crate::pool::Census;
use crate::{Mempool, Port, RxQueue, TxQueue, eal};

/// A bit for each port id that has an owner.
static CLAIMED: AtomicU64 = AtomicU64::new(0);

/// DPDK leaves it to the application to keep apart the calls that open, start and close devices.
pub(crate) fn control_lock() -> MutexGuard<'static, ()> {
    static CONTROL: Mutex<()> = Mutex::new(());
    CONTROL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A device that has not started. Dropping it closes it.
pub struct Device {
    pub(crate) id: u16,
    pub(crate) memif: Option<Gate>,
}

/// How to start a device. It gets one transmit queue, so that one worker decides the order.
#[derive(Clone, Copy)]
pub struct PortSetup {
    pub pool: Mempool,
    /// Traffic is spread over them by RSS, where the device has it.
    pub rx_queues: u16,
    pub rx_descriptors: u16,
    pub tx_descriptors: u16,
    pub tuning: Tuning,
    /// The MTU to make do with, if the device will not start with the one in `tuning`.
    pub fallback_mtu: Option<u16>,
}

impl Device {
    /// Takes the device that `devargs` names, such as `0000:3b:00.1` or `net_null0,size=64`, and
    /// probes it unless start-up already has.
    pub fn open(devargs: &str) -> Result<Self, Error> {
        const ACTION: &str = "open the device";
        eal::require(ACTION)?;
        let _control = control_lock();
        let name = c_string(devargs.split(',').next().unwrap_or_default())?;
        if devargs.starts_with("net_memif") {
            memif::guard_driver();
        }
        let devargs = c_string(devargs)?;
        let find = || {
            let mut id = 0;
            // SAFETY: the name is terminated, and `id` is writable.
            (unsafe { dpdk_sys::shim_port_find(name.as_ptr(), &mut id) } == 0).then_some(id)
        };
        if find().is_none() {
            // SAFETY: DPDK has started, and copies the string.
            attempt(ACTION, || unsafe {
                dpdk_sys::rte_dev_probe(devargs.as_ptr())
            })?;
        }
        let id = find().ok_or_else(|| Error::new(ACTION, "it has no Ethernet port"))?;
        let bit = 1u64.checked_shl(id.into());
        let bit = bit.ok_or_else(|| Error::new(ACTION, "there are too many ports"))?;
        if CLAIMED.fetch_or(bit, Ordering::Relaxed) & bit != 0 {
            return Err(Error::new(ACTION, "another port already uses it"));
        }
        Ok(Self { id, memif: None })
    }

    /// The NUMA node that it is attached to, if known.
    pub fn node(&self) -> Option<u32> {
        // SAFETY: the port is open.
        u32::try_from(unsafe { dpdk_sys::rte_eth_dev_socket_id(self.id) }).ok()
    }

    /// What it can do.
    pub fn limits(&self) -> Result<Limits, Error> {
        let _control = control_lock();
        let mut limits = Limits::default();
        // SAFETY: the port is open, and `limits` is writable.
        attempt("query the device", || unsafe {
            dpdk_sys::shim_port_limits(self.id, &mut limits)
        })?;
        Ok(limits)
    }

    /// Its driver's name, such as `net_ixgbe`.
    pub fn driver(&self) -> String {
        let _control = control_lock();
        // SAFETY: the port is open, and a driver's name is a terminated constant.
        let name = unsafe { dpdk_sys::shim_port_driver(self.id).as_ref() }
            // SAFETY: as above.
            .map(|name| unsafe { CStr::from_ptr(name) });
        name.unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Starts it. It closes when the port and all its queues are dropped.
    pub fn start(mut self, mut setup: PortSetup) -> Result<(Port, Vec<RxQueue>, TxQueue), Error> {
        self.memif = (self.driver() == "net_memif").then(Gate::default);
        let descriptors = self.try_start(&setup).or_else(|error| {
            setup.tuning.mtu = setup.fallback_mtu.ok_or(error)?;
            self.try_start(&setup)
        })?;
        let device = Arc::new(self);
        let rx = (0..setup.rx_queues).map(|queue| RxQueue {
            device: Arc::clone(&device),
            queue,
        });
        let rx = rx.collect();
        let tx = TxQueue {
            device: Arc::clone(&device),
            descriptors,
        };
        let port = Port {
            device,
            mtu: setup.tuning.mtu,
            one_caller: std::marker::PhantomData,
        };
        Ok((port, rx, tx))
    }

    /// Gives the size of the transmit ring.
    fn try_start(&self, setup: &PortSetup) -> Result<u16, Error> {
        let mut census = Census::lock();
        let mut ring = dpdk_sys::shim_tx_ring::default();
        let raw = dpdk_sys::shim_port_setup {
            pool: setup.pool.as_ptr(),
            rx_queues: setup.rx_queues,
            rx_descriptors: setup.rx_descriptors,
            tx_descriptors: setup.tx_descriptors,
            only_pool: census.pools == 1,
            tuning: setup.tuning,
        };
        let _control = control_lock();
        // SAFETY: the port is open.
        attempt("follow the device's events", || unsafe {
            dpdk_sys::shim_port_follow_events(self.id)
        })?;
        // SAFETY: the port is open and stopped, and the pool outlives it.
        attempt("configure the device", || unsafe {
            dpdk_sys::shim_port_configure(self.id, &raw, &mut ring)
        })?;
        census.sealed |= ring.fast_free;
        match &self.memif {
            Some(gate) => gate.restart(self.id)?,
            // SAFETY: the port is configured.
            None => attempt("start the device", || unsafe {
                dpdk_sys::rte_eth_dev_start(self.id)
            })?,
        }
        Ok(ring.descriptors)
    }

    /// Calls `burst` with the port's id, if the device can be entered.
    #[inline]
    pub(crate) fn burst(&self, burst: impl FnOnce(u16) -> u16) -> u16 {
        match &self.memif {
            None => burst(self.id),
            Some(gate) => gate.pass(|| burst(self.id)),
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let _control = control_lock();
        if let Some(gate) = &self.memif {
            let _ = gate.stop(self.id);
        }
        // SAFETY: every queue holds the device, so none is left to use it.
        unsafe {
            dpdk_sys::rte_eth_dev_stop(self.id);
            dpdk_sys::rte_eth_dev_close(self.id);
        }
        CLAIMED.fetch_and(!(1 << self.id), Ordering::Relaxed);
    }
}
