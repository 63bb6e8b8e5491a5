//! What the control side can see of the devices.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dpdk::{PacketSocket, Port};
use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::PortId;

use crate::Error;
use crate::clock::Clock;
use crate::devargs::{Devargs, Driver};
use crate::kernel_queues::KernelQueues;

/// Far longer than a memif handshake, so that a retry does not cut one short.
const RECONNECT_EVERY: Duration = Duration::from_millis(250);

/// A device's link, and the frames that were lost in it or in the kernel below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceStatus {
    pub link_up: bool,
    /// Known only for a physical link that is up.
    pub speed: Option<Rate>,
    /// Lost because the receive ring was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
    /// Requests to pause that the link's other end sent, where the driver counts them.
    pub pause_frames: u64,
}

/// The control side of one running device.
pub(crate) struct Watched {
    /// None once it has closed.
    port: Option<Port>,
    devargs: Devargs,
    sockets: Vec<PacketSocket>,
    queues: KernelQueues,
    kernel_drops: u64,
    last: DeviceStatus,
}

impl Watched {
    pub fn new(
        port: Port,
        devargs: Devargs,
        sockets: Vec<PacketSocket>,
        queues: KernelQueues,
    ) -> Self {
        Self {
            port: Some(port),
            devargs,
            sockets,
            queues,
            kernel_drops: 0,
            last: DeviceStatus::default(),
        }
    }

    pub fn status(&mut self) -> DeviceStatus {
        let Some(port) = &self.port else {
            return self.last;
        };
        let link = port.link().unwrap_or_default();
        let is_physical = link.up && self.devargs.driver() == Driver::Pci;
        let megabits = link.megabits.filter(|_| is_physical);
        self.last.speed = megabits.map(|megabits| Rate(u64::from(megabits) * 1_000_000));
        self.last.link_up = link.up && self.has_carrier();
        if let Ok(counters) = port.counters() {
            self.kernel_drops += self.take_kernel_drops() + self.queues.take_drops();
            self.last.rx_missed = counters.rx_missed.max(self.kernel_drops);
            self.last.rx_errors = counters.rx_errors;
            self.last.rx_no_buffer = counters.rx_no_buffer;
            self.last.tx_errors = counters.tx_errors;
            self.last.pause_frames = counters.pause_frames;
        }
        self.last
    }

    /// af_packet's driver always says yes.
    fn has_carrier(&self) -> bool {
        let interface = self.devargs.value("iface").unwrap_or_default();
        let socket = self.sockets.first();
        socket.is_none_or(|socket| socket.has_carrier(interface).unwrap_or(false))
    }

    fn is_memif_client(&self) -> bool {
        self.devargs.driver() == Driver::Memif && self.devargs.value("role") != Some("server")
    }

    fn reconnect_if_down(&self) {
        if let Some(port) = self.port.as_ref().filter(|_| self.is_memif_client())
            && port.link().is_ok_and(|link| !link.up)
            && let Err(error) = port.reconnect()
        {
            tracing::warn!("{}: {error}", self.devargs);
        }
    }

    pub fn take_kernel_drops(&self) -> u64 {
        let drops = self.sockets.iter().map(PacketSocket::take_drops);
        drops.flatten().map(u64::from).sum()
    }
}

/// Reads the workers' clock and the devices, from any thread.
#[derive(Clone)]
pub struct Monitor {
    clock: Clock,
    devices: Arc<Mutex<Vec<Watched>>>,
}

impl Monitor {
    pub(crate) fn new(clock: Clock, devices: Vec<Watched>) -> Self {
        let devices = Arc::new(Mutex::new(devices));
        Self { clock, devices }
    }

    /// The time since launch, as the workers count it.
    pub fn now(&self) -> Nanos {
        self.clock.now()
    }

    /// The device's state now, or as it was when the switch stopped.
    pub fn device(&self, port: PortId) -> DeviceStatus {
        let mut devices = self.devices();
        let device = devices.get_mut(port.index());
        device.map(Watched::status).unwrap_or_default()
    }

    /// The driver connects only once. The thread ends after the last monitor is dropped.
    pub(crate) fn keep_memif_clients_connected(&self) -> Result<(), Error> {
        if !self.devices().iter().any(Watched::is_memif_client) {
            return Ok(());
        }
        let (clock, devices) = (self.clock, Arc::downgrade(&self.devices));
        let retry = move || {
            std::thread::sleep(RECONNECT_EVERY);
            let devices = devices.upgrade()?;
            let monitor = Self { clock, devices };
            monitor
                .devices()
                .iter()
                .for_each(Watched::reconnect_if_down);
            Some(())
        };
        let thread = std::thread::Builder::new().name("memif-retry".into());
        let spawned = thread.spawn(move || while retry().is_some() {});
        spawned.map(drop).map_err(Error::new)
    }

    /// Takes a last reading, and lets go of the devices.
    pub(crate) fn close(&self) {
        for device in self.devices().iter_mut() {
            device.status();
            device.port = None;
            device.sockets.clear();
        }
    }

    fn devices(&self) -> MutexGuard<'_, Vec<Watched>> {
        self.devices.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
