//! A pcap file in, and a pcap file out.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use etherparse::{PacketBuilder, VlanId};
use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};
use serde_json::Value;
use tempfile::TempDir;

use crate::switch::{Switch, drops, named, number, take_the_workers_cpu, wait_until};

const FLOWS: &str = "
flows:
  - {name: flow0, port: out, rate: 1Mbit, match: {dst_port: 1000}}
  - {name: flow1, port: out, rate: 10Mbit, match: {dst_port: 1001}}
  - {name: flow2, port: out, rate: 50Mbit, match: {dst_port: 1002}}
";

/// A frame of `len` bytes. Its flow is in its source address, and its payload is its own.
pub fn frame(flow: u8, serial: usize, len: usize) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2([2, 0, 0, 0, 0, flow], [2, 0, 0, 0, 1, 0]);
    let ip = match flow {
        1 => ethernet.ipv6([1; 16], [2; 16], 64),
        2 => (ethernet.single_vlan(VlanId::try_new(7).unwrap())).ipv4([1; 4], [2; 4], 64),
        _ => ethernet.ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64),
    };
    let udp = ip.udp(9, 1000 + u16::from(flow));
    let payload = (serial as u32).to_be_bytes().into_iter().cycle();
    let payload = Vec::from_iter(payload.take(len - udp.size(0)));
    let mut frame = Vec::new();
    udp.write(&mut frame, &payload).unwrap();
    frame
}

pub fn of_flow(frames: &[Vec<u8>], flow: u8) -> Vec<&Vec<u8>> {
    frames.iter().filter(|frame| frame[11] == flow).collect()
}

pub fn write_capture(path: &Path, frames: &[Vec<u8>]) {
    let mut capture = PcapWriter::new(File::create(path).unwrap()).unwrap();
    for frame in frames {
        let packet = PcapPacket::new(Duration::ZERO, frame.len() as u32, frame);
        capture.write_packet(&packet).unwrap();
    }
}

pub fn read_capture(path: &Path) -> Vec<Vec<u8>> {
    let mut capture = PcapReader::new(File::open(path).unwrap()).unwrap();
    std::iter::from_fn(|| Some(capture.next_packet()?.unwrap().data.into_owned())).collect()
}

/// Returns the frames that came out, and the report.
fn forward(frames: &[Vec<u8>], out_port_keys: &str) -> (Vec<Vec<u8>>, Value) {
    let _cpu = take_the_workers_cpu();
    let folder = TempDir::new().unwrap();
    let [input, output] = ["in.pcap", "out.pcap"].map(|name| folder.path().join(name));
    write_capture(&input, frames);
    let switch = Switch::start(&format!(
        "
ports:
  - {{name: in, device: 'net_pcap0,rx_pcap={}', rate: 100Mbit, peer: out}}
  - {{name: out, device: 'net_pcap1,tx_pcap={}', rate: 100Mbit, best_effort_aqm: false,
     {out_port_keys}}}
{FLOWS}",
        input.display(),
        output.display()
    ));
    wait_until("every frame is dealt with", || {
        let port = switch.port("out");
        number(&port, "/stats/tx_packets") + drops(&port) == frames.len() as u64
    });
    let report = switch.stop();
    (read_capture(&output), report)
}

#[test]
fn frames_leave_byte_for_byte_and_in_order_within_each_flow() {
    let numbered = |serial| frame((serial % 4) as u8, serial, 66 + serial * 37 % 1457);
    let input = Vec::from_iter((0..2000).map(numbered));
    for scheduler in ["time-shift", "fmcf", "mcf", "fifo"] {
        let (output, report) = forward(&input, &format!("scheduler: {scheduler}"));
        assert_eq!(output.len(), input.len(), "{scheduler}");
        for flow in 0..4 {
            assert!(
                of_flow(&output, flow) == of_flow(&input, flow),
                "{scheduler}"
            );
        }
        assert_eq!(output == input, scheduler == "fifo", "{scheduler}");
        for (flow, name) in (0..).zip(["flow0", "flow1", "flow2"]) {
            let bytes: usize = of_flow(&input, flow).iter().map(|frame| frame.len()).sum();
            let counted = number(named(&report["flows"], name), "/stats/tx_bytes");
            assert_eq!(counted, bytes as u64, "{scheduler}, {name}");
        }
    }
}

#[test]
fn frames_up_to_max_frame_arrive_whole_and_longer_ones_are_counted() {
    let lengths = [1514, 1522, 1523, 2049, 9014, 9015, 20_000, 60];
    let input = lengths.map(|len| frame(0, len, len));
    for max_frame in [1522, 9014] {
        let (output, report) = forward(&input, &format!("max_frame: {max_frame}"));
        let fitting = Vec::from_iter(input.iter().filter(|frame| frame.len() <= max_frame));
        assert!(of_flow(&output, 0) == fitting, "max_frame {max_frame}");

        let stats = &named(&report["ports"], "out")["stats"];
        let bytes: usize = fitting.iter().map(|frame| frame.len()).sum();
        assert_eq!(stats["tx_bytes"], bytes);
        assert_eq!(stats["drops"]["oversize"], input.len() - fitting.len());
    }
}

#[test]
fn a_looping_capture_overloads_the_smallest_pool_without_starving_reception() {
    let _cpu = take_the_workers_cpu();
    let folder = TempDir::new().unwrap();
    let input = folder.path().join("in.pcap");
    let frames = (0..4096).map(|serial| frame((serial % 4) as u8, serial, 100));
    write_capture(&input, &Vec::from_iter(frames));
    // 4,096 for the capture, 768 for the cache and bursts, and 256 for each port.
    let switch = Switch::start(&format!(
        "
dpdk: {{buffers: 5376}}
ports:
  - {{name: in, device: 'net_pcap0,rx_pcap={},infinite_rx=1', rate: 100Mbit, peer: out}}
  - {{name: out, device: 'net_null0,no-rx=1', rate: 100Mbit}}
{FLOWS}",
        input.display()
    ));
    wait_until("it is far overloaded", || {
        drops(&switch.port("out")) > 200_000
    });
    switch.stop();
}
