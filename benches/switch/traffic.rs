//! The frames that are sent, and the flows that match them.

use std::fs::File;
use std::io::BufWriter;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use rand::{SeedableRng, rngs::SmallRng, seq::SliceRandom};
pub use shiftplane_benches::workload::IMIX;
use shiftplane_benches::workload::PLANS;

const HEADERS: usize = 14 + 20 + 8;
const SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const UDP_PORTS: (u16, u16) = (1_024, 5_004);

pub fn address(flow: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + flow)
}

/// One short frame for each flow, in a random order.
pub fn frames(flows: u32) -> Vec<Vec<u8>> {
    frames_of(flows, 1, &[60])
}

/// One frame for each connection of each flow. They take `lengths` in turn, and are then shuffled.
pub fn frames_of(flows: u32, connections: u16, lengths: &[usize]) -> Vec<Vec<u8>> {
    let frame = |((flow, connection), length): ((u32, u16), &usize)| {
        let mut bytes = Vec::new();
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
            .ipv4(SOURCE.octets(), address(flow).octets(), 64)
            .udp(UDP_PORTS.0 + connection, UDP_PORTS.1)
            .write(&mut bytes, &vec![0; length - HEADERS])
            .expect("the payload fits a datagram");
        bytes
    };
    let all = (0..flows).flat_map(|flow| (0..connections).map(move |each| (flow, each)));
    let mut frames = Vec::from_iter(all.zip(lengths.iter().cycle()).map(frame));
    frames.shuffle(&mut SmallRng::seed_from_u64(1));
    frames
}

pub fn write_capture(path: &Path, frames: &[Vec<u8>]) -> Result<()> {
    let mut writer = PcapWriter::new(BufWriter::new(File::create(path)?))?;
    for frame in frames {
        writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame))?;
    }
    Ok(writer.into_writer().into_inner().map(drop)?)
}

/// A flow on the port `out` that matches a whole five-tuple, as JSON, which is also YAML.
pub fn flow(number: u32, bits_per_second: u64) -> String {
    let (destination, (from, to)) = (address(number), UDP_PORTS);
    format!(
        r#"{{"name": "f{number}", "port": "out", "rate": "{bits_per_second}bit", "match": {{"src_ip": "{SOURCE}", "dst_ip": "{destination}", "proto": "udp", "src_port": {from}, "dst_port": {to}}}}}"#
    )
}

/// The rate of one of `flows` flows that share `reserved` in eight plans.
pub fn rate(number: u32, flows: u32, reserved: u64) -> u64 {
    let mean_plan = PLANS.iter().sum::<f64>() / PLANS.len() as f64;
    let share = PLANS[number as usize % PLANS.len()] / mean_plan / f64::from(flows);
    (share * reserved as f64) as u64
}
