//! Opens one port's device, and makes up for what its driver gets wrong.

use dpdk::{Device, PacketSocket};

use crate::devargs::{Devargs, Driver};
use crate::placement::Node;
use crate::{Error, Plan, PortPlan};

/// Sizes for af_packet's ring, in frames. The first rides out a stall of 4 ms at 1 Mpps. The ring
/// is locked memory, so without privileges only a smaller one may fit.
const KERNEL_RING_FRAMES: [u32; 3] = [4096, 1024, 256];
/// An Ethernet header and two VLAN tags.
const FRAMING: u32 = 22;

/// A device that is open and not yet started.
pub(crate) struct Probed {
    pub device: Device,
    pub node: Node,
    pub rx_queues: u16,
    /// The sockets under an af_packet device.
    pub sockets: Vec<PacketSocket>,
}

pub(crate) fn probe(plan: &Plan, port: &PortPlan) -> Result<Probed, Error> {
    let fail = |cause: &dyn std::fmt::Display| Error::on_port(port, cause);
    let devargs = port.devargs();
    let driver = devargs.driver();
    let (device, sockets) = PacketSocket::opened_by(|| match driver {
        Driver::AfPacket => open_af_packet(&devargs, plan.frame_room()),
        // The driver leaves a stale mark on a slot that held part of a frame, and so joins later
        // frames together. With slots this large it never splits one.
        Driver::Memif if devargs.value("bsize").is_none() => {
            Device::open(&devargs.clone().with("bsize", plan.frame_room()).to_string())
        }
        _ => Device::open(&devargs.to_string()),
    });
    let device = device.map_err(|error| fail(&format_args!("{error}{}", advice(driver))))?;
    let limits = device.limits().map_err(|error| fail(&error))?;

    let mut max_frame = limits.max_frame;
    // These two claim 1,518 bytes whatever they can carry.
    if let Driver::AfPacket | Driver::Memif = driver {
        max_frame = u32::MAX;
    }
    let sockets = Vec::from_iter(sockets.into_iter().filter(|_| driver == Driver::AfPacket));
    for socket in &sockets {
        socket.ignore_outgoing().map_err(|error| fail(&error))?;
        let mtu = socket.mtu(devargs.value("iface").unwrap_or_default());
        max_frame = mtu.map_err(|error| fail(&error))? + FRAMING;
    }
    // Beyond this, af_packet loses frames silently and tap stops sending for good.
    if port.max_frame.0 > max_frame {
        return Err(fail(&format_args!(
            "max_frame is {}, but with its MTU the device carries at most {max_frame} bytes",
            port.max_frame.0
        )));
    }

    let rx_queues = match driver {
        // Their arguments fix the number, and traffic reaches all of them.
        Driver::AfPacket | Driver::Pcap => limits.rx_queues,
        // It claims RSS, but wants as many transmit queues.
        Driver::Tap => 1,
        _ if limits.rss => limits.rx_queues.min(plan.workers() as u16),
        _ => 1,
    };
    Ok(Probed {
        // A virtual device only reports the node of the thread that opened it.
        node: device.node().filter(|_| driver == Driver::Pci),
        device,
        rx_queues,
        sockets,
    })
}

/// Fills in whatever the operator left unsaid about the kernel's ring.
fn open_af_packet(given: &Devargs, frame_room: u16) -> Result<Device, dpdk::Error> {
    let mut devargs = given.clone();
    if given.value("framesz").is_none() && given.value("blocksz").is_none() {
        // A block must be whole pages, and the driver assumes that it is whole frames.
        let block = 4 * u32::from(frame_room);
        devargs = devargs.with("framesz", frame_room).with("blocksz", block);
    }
    if given.value("framecnt").is_some() {
        return Device::open(&devargs.to_string());
    }
    let open = |frames| Device::open(&devargs.clone().with("framecnt", frames).to_string());
    let [deepest, smaller @ ..] = KERNEL_RING_FRAMES;
    let retry = |opened: Result<_, _>, frames| opened.or_else(|_| open(frames));
    smaller.into_iter().fold(open(deepest), retry)
}

fn advice(driver: Driver) -> &'static str {
    match driver {
        Driver::Pci => ". `shiftplane doctor` checks its binding",
        Driver::AfPacket | Driver::AfXdp | Driver::Tap => {
            ". It needs CAP_NET_RAW and CAP_NET_ADMIN, and a usable interface name"
        }
        Driver::Other => {
            ". A device is a PCI address, or DPDK arguments such as net_af_packet0,iface=eth1"
        }
        _ => "",
    }
}
