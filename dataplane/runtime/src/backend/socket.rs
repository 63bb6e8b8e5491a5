//! af_packet ports.

use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;

use dpdk::{Mempool, PacketSocket, PacketSocketSetup};

use super::kernel_link::KernelLink;
use super::{Started, too_long};
use crate::devargs::Devargs;
use crate::monitor::{DeviceStatus, Instruments};
use crate::packet::{Rx, Tx};
use crate::{Plan, PortPlan};

/// Rides out a stall of 4 ms at 1 Mpps.
const RING_FRAMES: u32 = 4096;
/// An Ethernet header and two VLAN tags.
const FRAMING: u32 = 22;
/// The last two need no effect, since slots always suit `max_frame`.
const KEYS: [&str; 6] = [
    "iface",
    "qpairs",
    "framecnt",
    "qdisc_bypass",
    "framesz",
    "blocksz",
];
const ADVICE: &str = "It needs CAP_NET_RAW, and a usable interface name";

pub fn probe(port: &PortPlan) -> Result<KernelLink, String> {
    let devargs = port.devargs();
    if let Some(key) = devargs.keys().find(|key| !KEYS.contains(key)) {
        return Err(format!("`{key}` is not one of {}", KEYS.join(", ")));
    }
    let name = devargs.value("iface");
    let name = name.ok_or("name its interface, as in net_af_packet0,iface=eth1")?;
    let cannot = |error| format!("cannot open interface `{name}`: {error}. {ADVICE}");
    let link = KernelLink::new(port, name).map_err(cannot)?;
    let most = link.interface.mtu().map_err(cannot)? + FRAMING;
    if port.max_frame.0 > most {
        return Err(too_long(port, most));
    }
    Ok(link)
}

pub fn start(
    plan: &Plan,
    port: &PortPlan,
    link: KernelLink,
    pool: Mempool,
) -> Result<Started, String> {
    let devargs = port.devargs();
    let queues = number(&devargs, "qpairs", 1..=1024, 1)?;
    let setup = PacketSocketSetup {
        pool,
        slot_size: plan.frame_room(),
        slots: number(&devargs, "framecnt", 1..=1 << 20, RING_FRAMES)?,
        qdisc_bypass: number(&devargs, "qdisc_bypass", 0..=1, 1)? == 1,
    };
    let open = |_| {
        let (socket, reader) = PacketSocket::open(setup)?;
        socket.bind(link.index)?;
        if queues > 1 {
            socket.share_traffic((std::process::id() ^ link.index.cast_unsigned()) as u16)?;
        }
        Ok((socket, Rx::Socket(reader)))
    };
    let opened: io::Result<(Vec<_>, _)> = (0..queues).map(open).collect();
    let (sockets, rx) = opened.map_err(|error| format!("cannot open it: {error}. {ADVICE}"))?;
    link.warn_of_long_frames(port.max_frame.0);
    Ok(Started {
        rx,
        tx: Tx::Socket(sockets[0].writer()),
        instruments: Box::new(Sockets {
            sockets,
            link,
            told_of_offloads: false,
        }),
    })
}

fn number(
    devargs: &Devargs,
    key: &str,
    range: RangeInclusive<u32>,
    default: u32,
) -> Result<u32, String> {
    let given = devargs
        .value(key)
        .map_or(Some(default), |text| text.parse().ok());
    let (least, most) = (range.start(), range.end());
    (given.filter(|number| range.contains(number)))
        .ok_or_else(|| format!("{key} must be a number from {least} to {most}"))
}

struct Sockets {
    sockets: Vec<Arc<PacketSocket>>,
    link: KernelLink,
    told_of_offloads: bool,
}

impl Instruments for Sockets {
    fn read_link(&mut self, status: &mut DeviceStatus) {
        let bind_again = |index| (self.sockets.iter()).try_for_each(|socket| socket.bind(index));
        status.link_up = self.link.is_up(bind_again);
        self.sockets[0].forget_error();
        if !self.told_of_offloads && self.sockets.iter().any(|socket| socket.saw_offloads()) {
            self.told_of_offloads = true;
            let (port, name) = (&self.link.port, self.link.interface.name());
            tracing::warn!(
                "port `{port}`: frames on {name} come with their checksums or segmentation left to \
                 an offload, so TCP and UDP will not cross. If it is a veth, run `ethtool -K PEER \
                 tx off tso off gso off` at its other end; otherwise, `ethtool -K {name} gro off \
                 lro off`"
            );
        }
    }

    fn read_counters(&mut self, status: &mut DeviceStatus) {
        let sockets = || self.sockets.iter();
        let drops = sockets().flat_map(|socket| socket.take_drops());
        status.rx_missed += drops.map(u64::from).sum::<u64>();
        status.rx_no_buffer = sockets().map(|socket| socket.no_buffer()).sum();
        status.tx_errors = self.sockets[0].refused();
    }
}
