//! Ports on DPDK's drivers.

use std::io;

use dpdk::{Device, Health, Limits, Mempool, Port, PortSetup};
use shiftplane_sched::Rate;

use super::kernel_link::KernelLink;
use super::kernel_queues::KernelQueues;
use super::{Started, too_long};
use crate::devargs::{Devargs, Driver};
use crate::monitor::{DeviceStatus, Instruments};
use crate::nic::{self, Family, LinkSpeed, STANDARD_MTU, WatchedQueue};
use crate::packet::{NicQueue, Rx, Tx};
use crate::placement::Node;
use crate::plan::{RX_DESCRIPTORS, TX_DESCRIPTORS};
use crate::{Plan, PortPlan};

pub(crate) struct Probed {
    device: Device,
    limits: Limits,
    rx_queues: u16,
    pub family: Family,
    pub node: Node,
}

pub fn probe(plan: &Plan, port: &PortPlan) -> Result<Probed, String> {
    let mut devargs = port.devargs();
    let driver = devargs.driver();
    // The driver leaves a stale mark on a slot that held part of a frame, and so joins later frames
    // together. With slots this large it never splits one.
    if driver == Driver::Memif && devargs.value("bsize").is_none() {
        devargs = devargs.with("bsize", plan.frame_room());
    }
    let device = Device::open(&devargs.to_string());
    let device = device.map_err(|error| format!("{error}{}", advice(driver)))?;
    let limits = device.limits().map_err(|error| error.to_string())?;
    // Beyond this, tap stops sending for good. memif claims 1,518 bytes whatever it can carry.
    if port.max_frame.0 > limits.max_frame && driver != Driver::Memif {
        return Err(too_long(port, limits.max_frame));
    }
    let rx_queues = match driver {
        // Its arguments fix the number, and traffic reaches all of them.
        Driver::Pcap => limits.rx_queues,
        // It claims RSS, but wants as many transmit queues.
        Driver::Tap => 1,
        _ if limits.rss => limits.rx_queues.min(plan.workers() as u16),
        _ => 1,
    };
    let (family, node) = match driver {
        Driver::Pci => (Family::of(&device.driver()), device.node()),
        // A virtual device only reports the node of the thread that opened it.
        _ => (Family::VIRTUAL, None),
    };
    Ok(Probed {
        device,
        limits,
        rx_queues,
        family,
        node,
    })
}

fn advice(driver: Driver) -> &'static str {
    match driver {
        Driver::Pci => ". `shiftplane doctor` checks its binding and its driver",
        Driver::AfXdp | Driver::Tap => {
            ". It needs CAP_NET_RAW and CAP_NET_ADMIN, and a usable interface name"
        }
        Driver::Other => {
            ". A device is a PCI address, or DPDK arguments such as net_af_packet0,iface=eth1"
        }
        _ => "",
    }
}

impl Probed {
    pub fn start(self, port: &PortPlan, pool: Mempool) -> Result<Started, String> {
        let (devargs, family) = (port.devargs(), &self.family);
        let tuning = nic::tuning(family, port, self.limits.max_mtu);
        // A virtual function's host may allow no more than the standard MTU.
        let is_raised_for_tags = tuning.mtu > STANDARD_MTU && port.max_frame.0 <= 1522;
        let setup = PortSetup {
            pool,
            rx_queues: self.rx_queues,
            rx_descriptors: RX_DESCRIPTORS,
            tx_descriptors: TX_DESCRIPTORS,
            tuning,
            fallback_mtu: is_raised_for_tags.then_some(STANDARD_MTU),
        };
        let (started, queues) = KernelQueues::opened_by(|| self.device.start(setup));
        let (control, rx, tx) = started.map_err(|error| error.to_string())?;
        let speed = (devargs.driver() == Driver::Pci).then(LinkSpeed::default);
        let tx = match &speed {
            Some(speed) => {
                nic::finish(family, port, &control)?;
                Tx::Nic(WatchedQueue::new(
                    NicQueue(tx),
                    family,
                    &tuning,
                    speed.clone(),
                ))
            }
            None => {
                (control.accept_all_unicast()).map_err(|error| error.to_string())?;
                Tx::Virtual(tx)
            }
        };
        let by_dma = devargs.uses_dma();
        let rx = rx.into_iter().map(|queue| Rx::Driver { queue, by_dma });
        let instruments = Box::new(Driven {
            port: control,
            links: kernel_links(port, &devargs),
            queues,
            kernel_drops: 0,
            devargs,
            speed,
        });
        Ok(Started {
            rx: rx.collect(),
            tx,
            instruments,
        })
    }
}

/// The interfaces that the device stands on, whose drivers do not notice one being replaced.
fn kernel_links(port: &PortPlan, devargs: &Devargs) -> Vec<KernelLink> {
    let driver = devargs.driver();
    let keys = ["iface", "rx_iface", "rx_iface_in", "tx_iface"].into_iter();
    let keys = keys.filter(|_| matches!(driver, Driver::AfXdp | Driver::Pcap | Driver::Tap));
    let mut names = Vec::from_iter(keys.flat_map(|key| devargs.values(key)));
    names.sort_unstable();
    names.dedup();
    let links = Vec::from_iter(names.iter().flat_map(|name| KernelLink::new(port, name)));
    for link in links.iter().filter(|_| driver != Driver::Tap) {
        link.warn_of_long_frames(port.max_frame.0);
        link.warn_of_a_peers_offloads();
    }
    links
}

struct Driven {
    port: Port,
    devargs: Devargs,
    links: Vec<KernelLink>,
    queues: KernelQueues,
    kernel_drops: u64,
    /// Only a NIC has one.
    speed: Option<LinkSpeed>,
}

impl Driven {
    fn is_memif_client(&self) -> bool {
        self.devargs.driver() == Driver::Memif && self.devargs.value("role") != Some("server")
    }
}

impl Instruments for Driven {
    fn read_link(&mut self, status: &mut DeviceStatus) {
        let is_healthy = self.port.health() == Health::Healthy;
        let link = is_healthy.then(|| self.port.link().ok()).flatten();
        let link = link.unwrap_or_default();
        status.link_up = link.up;
        for link in &mut self.links {
            status.link_up &= link.is_up(|_| Err(io::Error::other("its driver attaches once")));
        }
        if let Some(speed) = &self.speed {
            let megabits = link.megabits.filter(|_| link.up);
            status.speed = megabits.map(|megabits| Rate(u64::from(megabits) * 1_000_000));
            speed.set(status.speed);
        }
    }

    fn read_counters(&mut self, status: &mut DeviceStatus) {
        if self.port.health() == Health::Healthy
            && let Ok(counters) = self.port.counters()
        {
            self.kernel_drops += self.queues.take_drops();
            status.rx_missed = counters.rx_missed.max(self.kernel_drops);
            status.rx_errors = counters.rx_errors;
            status.rx_no_buffer = counters.rx_no_buffer;
            status.tx_errors = counters.tx_errors;
            status.pause_frames = counters.pause_frames;
        }
    }

    fn failure(&self) -> Option<&'static str> {
        match self.port.health() {
            Health::Healthy | Health::Recovering => None,
            Health::Reset => Some("its device was reset"),
            Health::Removed => Some("its device was removed"),
        }
    }

    fn is_slow(&self) -> bool {
        self.speed.is_some()
    }

    fn needs_upkeep(&self) -> bool {
        self.is_memif_client()
    }

    /// The memif driver connects only once.
    fn upkeep(&mut self) {
        if self.port.link().is_ok_and(|link| !link.up)
            && let Err(error) = self.port.reconnect()
        {
            tracing::warn!("{}: {error}", self.devargs);
        }
    }
}
