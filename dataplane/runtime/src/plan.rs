//! What to run, and the buffers that this takes. Nothing here starts DPDK.

use std::fs::File;

use dpdk::PoolSetup;
use shiftplane_sched::{Bytes, Nanos};
use shiftplane_sim::Trace;
use shiftplane_switch::{BURST, HANDOFF_FRAMES, PortId};

use crate::devargs::{Devargs, Driver};

pub(crate) const RX_DESCRIPTORS: u16 = 1024;
pub(crate) const TX_DESCRIPTORS: u16 = 1024;
/// Fill, receive, transmit and completion rings of 2,048, whatever is asked for.
const IN_XDP_RINGS: u32 = 4 * 2048;
const STANDARD_ROOM: u32 = 2048;
/// Covers a driver's own header. It also makes a frame cut short by af_packet's ring longer than
/// any `max_frame`, so that it is dropped and not forwarded in part.
const SLACK: u32 = 128;

/// The dataplane's part of a config.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// A CPU for each worker. If empty, one worker runs on the last CPU allowed.
    pub cores: Vec<usize>,
    /// Further EAL arguments. Each replaces our own choice for the same thing.
    pub eal: Vec<String>,
    /// The pool's size: [`Plan::overhead`] and every egress port's buffers.
    pub buffers: u32,
    /// How long a worker with nothing to do sleeps between polls. If `None`, it never does.
    pub idle_sleep: Option<Nanos>,
    pub ports: Vec<PortPlan>,
}

/// One port of a [`Plan`].
#[derive(Clone, Debug)]
pub struct PortPlan {
    pub name: String,
    /// DPDK device arguments, or a PCI address.
    pub device: String,
    /// The other end of its cross-connect.
    pub peer: Option<PortId>,
    pub max_frame: Bytes,
    /// Whether a NIC keeps the flow control that it comes with.
    pub flow_control: bool,
}

impl Plan {
    /// The most buffers that can be anywhere but in an egress port's queues. With fewer, one
    /// congested port could starve all reception.
    pub fn overhead(&self) -> u32 {
        let workers = self.workers();
        let in_hand = workers * (PoolSetup::HELD_PER_LCORE + 2 * BURST as u32);
        let between_workers =
            ((workers - 1) * HANDOFF_FRAMES as u32).saturating_mul(self.ports.len() as u32);
        // A flooded burst is copied for every port before any is queued.
        let bridged = self.ports.iter().filter(|port| port.peer.is_none()).count();
        let being_flooded = workers * (bridged * BURST) as u32;
        let in_devices = self.ports.iter().map(|port| port.held_buffers(workers));
        in_devices
            .chain([in_hand, between_workers, being_flooded])
            .fold(0, u32::saturating_add)
    }

    /// The most buffers that drivers keep for good: af_xdp closes its rings without emptying them.
    pub(crate) fn never_returned(&self) -> u32 {
        let is_xdp = |port: &&PortPlan| port.devargs().driver() == Driver::AfXdp;
        self.ports.iter().filter(is_xdp).count() as u32 * IN_XDP_RINGS
    }

    pub(crate) fn workers(&self) -> u32 {
        self.cores.len().clamp(1, 1024) as u32
    }

    /// One buffer holds any legal frame, so admission can count a buffer a frame. Whole KiB,
    /// because NICs round down to that.
    pub(crate) fn frame_room(&self) -> u16 {
        let longest = self.ports.iter().map(|port| port.max_frame.0).max();
        let room = longest.unwrap_or(0).min(63 * 1024) + SLACK;
        room.next_multiple_of(1024).clamp(STANDARD_ROOM, 63 * 1024) as u16
    }

    /// Whether the pool is better kept outside DPDK's memory, and no driver needs it there.
    pub(crate) fn has_private_pool(&self) -> bool {
        use Driver::{AfPacket, Memif, Null, Pcap, Tap};
        let copies = |port: &PortPlan| {
            matches!(
                port.devargs().driver(),
                AfPacket | Memif | Null | Pcap | Tap
            )
        };
        !self.uses_hugepages() && self.ports.iter().all(copies)
    }

    pub(crate) fn pool(&self, node: Option<u32>) -> PoolSetup {
        PoolSetup {
            buffers: self.buffers,
            frame_room: self.frame_room(),
            node,
            dma: self.ports.iter().any(|port| port.devargs().uses_dma()),
        }
    }
}

impl PortPlan {
    pub(crate) fn devargs(&self) -> Devargs {
        Devargs::parse(&self.device)
    }

    /// Whether its frames outgrow a standard buffer.
    pub(crate) fn is_jumbo(&self) -> bool {
        self.max_frame.0 > STANDARD_ROOM - SLACK
    }

    fn held_buffers(&self, workers: u32) -> u32 {
        let devargs = self.devargs();
        let descriptors = workers * u32::from(RX_DESCRIPTORS) + u32::from(TX_DESCRIPTORS);
        let in_driver = match devargs.driver() {
            Driver::Pcap if devargs.value("infinite_rx").is_some_and(|on| on != "0") => {
                let files = devargs.values("rx_pcap");
                files.map(packets_in).fold(0, u32::saturating_add)
            }
            Driver::AfXdp => IN_XDP_RINGS,
            Driver::Memif if devargs.uses_dma() => descriptors,
            // These copy each frame and keep no buffer.
            Driver::AfPacket | Driver::Memif | Driver::Null | Driver::Pcap => 0,
            Driver::Pci | Driver::Bond | Driver::Tap | Driver::Other => descriptors,
        };
        let awaiting_the_device = BURST as u32;
        in_driver.saturating_add(awaiting_the_device)
    }

    /// The most frames that can wait in one of its receive queues, as far as its arguments tell.
    pub(crate) fn receive_depth(&self) -> usize {
        let devargs = self.devargs();
        let number = |key| devargs.value(key)?.parse::<usize>().ok();
        let stated = match devargs.driver() {
            Driver::Null => return 0,
            Driver::Pcap if devargs.value("rx_pcap").is_some() => return 0,
            Driver::Pcap | Driver::AfXdp => Some(4096),
            Driver::AfPacket => number("framecnt").or(Some(4096)),
            Driver::Memif => number("rsize").map(|bits| 1 << bits.min(14)),
            _ => None,
        };
        stated.unwrap_or(0).clamp(RX_DESCRIPTORS.into(), 1 << 20)
    }
}

/// Zero for a file that cannot be read: opening the device will say why.
fn packets_in(capture: &str) -> u32 {
    let is_regular = std::fs::metadata(capture).is_ok_and(|about| about.is_file());
    let file = is_regular.then(|| File::open(capture).ok()).flatten();
    match file.map(|file| Trace::open(file, capture)) {
        Some(Ok(Trace::Capture(capture))) => capture.count_packets().try_into().unwrap_or(u32::MAX),
        _ => 0,
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::time::Duration;

    use pcap_file::pcap::{PcapPacket, PcapWriter};

    use super::*;

    pub(crate) fn plan(devices: &[&str]) -> Plan {
        let port = |device: &&str| PortPlan {
            name: "port".into(),
            device: device.to_string(),
            peer: None,
            max_frame: Bytes(1522),
            flow_control: false,
        };
        Plan {
            buffers: 10_000,
            ports: devices.iter().map(port).collect(),
            ..Plan::default()
        }
    }

    #[test]
    fn a_looping_capture_holds_a_buffer_for_each_packet() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut capture = PcapWriter::new(file.as_file()).unwrap();
        for _ in 0..777 {
            let packet = PcapPacket::new(Duration::ZERO, 60, &[0; 60]);
            capture.write_packet(&packet).unwrap();
        }
        let once = format!("net_pcap0,rx_pcap={}", file.path().display());
        let looping = format!("{once},infinite_rx=1");
        assert_eq!(
            plan(&[&looping]).overhead(),
            plan(&[&once]).overhead() + 777
        );
    }

    #[test]
    fn a_nic_holds_its_descriptors() {
        let (nic, null) = (plan(&["3b:00.0"]), plan(&["net_null0"]));
        assert_eq!(nic.overhead(), null.overhead() + 2048);
    }

    #[test]
    fn a_buffer_holds_the_longest_frame_of_any_port() {
        let mut plan = plan(&["net_null0", "net_null1"]);
        assert_eq!(plan.frame_room(), 2048);
        plan.ports[1].max_frame = Bytes(9014);
        assert_eq!(plan.frame_room(), 9216);
    }
}
