//! Fragments, tags and interfaces that come and go, through each kind of port on the kernel.

use std::process::Command;

use etherparse::{IpFragOffset, Ipv4Header};

use crate::captures::frame;
use crate::hosts::socket_pair;
use crate::switch::{BINARY, Switch, drops, number, wait_until};
use crate::testbed::{inside, may_load_xdp, shell};

/// Devices, with `#` for a number.
const AF_PACKET: &str = "net_af_packet#,iface=port#";
const AF_PACKET_QUEUES: &str = "net_af_packet#,iface=port#,qpairs=2";
const AF_XDP: &str = "net_af_xdp#,iface=port#";
const PCAP: &str = "net_pcap#,iface=port#";
const TAP: &str = "net_tap#,iface=host#";

fn add_veth(number: u8, port_mtu: u16) {
    shell(&format!(
        "ip link add port{number} up mtu {port_mtu} type veth peer name host{number} mtu 1508
         ip link set host{number} up"
    ));
}

/// Joins the interfaces `host0` and `host1`.
fn start(kind: &str, out_mtu: u16) -> Switch {
    if kind != TAP {
        add_veth(0, 1508);
        add_veth(1, out_mtu);
    }
    let [first, second] = ["0", "1"].map(|number| kind.replace('#', number));
    let switch = Switch::start(&format!(
        "
ports:
  - {{name: in, device: '{first}', rate: 1Gbit, peer: out, best_effort_aqm: false}}
  - {{name: out, device: '{second}', rate: 1Gbit, best_effort_aqm: false}}
"
    ));
    shell("ip link set host0 mtu 1508; ip link set host1 mtu 1508");
    for port in ["in", "out"] {
        switch.wait_for_link(port, true);
    }
    await_hosts();
    switch
}

/// The kernel can take a second to notice a carrier.
fn await_hosts() {
    for host in ["host0", "host1"] {
        let show = || Command::new("ip").args(["link", "show", host]).output();
        let is_settled = || !String::from_utf8_lossy(&show().unwrap().stdout).contains("DOWN");
        wait_until("the host's end is up", is_settled);
    }
}

/// What arrives, up to the last frame.
fn exchange(from: &str, to: &str, frames: &[Vec<u8>]) -> Vec<String> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/traffic/raw_frames.py");
    let mut command = Command::new("python3");
    let output = command.args([script, from, to]).args(hex(frames)).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{output:?}");
    let printed = String::from_utf8(output.stdout).unwrap();
    printed.lines().map(String::from).collect()
}

fn hex(frames: &[Vec<u8>]) -> Vec<String> {
    let digits = |frame: &Vec<u8>| frame.iter().map(|byte| format!("{byte:02x}")).collect();
    frames.iter().map(digits).collect()
}

fn full_size(tags: &[u8]) -> Vec<u8> {
    let mut frame = frame(0, tags.len(), 1514);
    frame.splice(12..12, tags.iter().copied());
    frame
}

/// The two halves of a datagram.
fn fragments() -> Vec<Vec<u8>> {
    let half = |number: u16| {
        let mut frame = frame(0, number.into(), 1514);
        let mut header = Ipv4Header::from_slice(&frame[14..]).unwrap().0;
        (header.dont_fragment, header.more_fragments) = (false, number == 0);
        header.fragment_offset = IpFragOffset::try_new(number * 1480 / 8).unwrap();
        header.header_checksum = header.calc_header_checksum();
        frame[14..34].copy_from_slice(&header.to_bytes());
        frame
    };
    vec![half(0), half(1)]
}

const CUSTOMER: [u8; 4] = [0x81, 0, 0xa0, 7];
const SERVICE: [u8; 4] = [0x88, 0xa8, 0, 9];

fn assert_all_cross() {
    let tags = [
        &[CUSTOMER][..],
        &[[0x81, 0, 0, 0]],
        &[SERVICE],
        &[SERVICE, CUSTOMER],
    ];
    let tagged = tags.map(|tags| full_size(tags.as_flattened()));
    for (from, to) in [("host0", "host1"), ("host1", "host0")] {
        // One connection at a time, since only its own frames stay in order across queues.
        for frames in [&fragments()[..], &tagged] {
            assert_eq!(exchange(from, to, frames), hex(frames));
        }
    }
}

fn carries_all_and_notices_a_new_interface(kind: &str) -> Switch {
    let switch = start(kind, 1508);
    assert_all_cross();
    shell("ip link delete host1");
    switch.wait_for_link("out", false);
    switch.wait_for_log("is gone");
    add_veth(1, 1508);
    switch
}

fn stays_down_and_says_why(kind: &str) {
    inside(|| {
        if kind == AF_XDP && !may_load_xdp() {
            return;
        }
        let switch = carries_all_and_notices_a_new_interface(kind);
        let is_told_of_offloads = switch.log().contains("port0 is a veth");
        assert_eq!(is_told_of_offloads, [AF_XDP, PCAP].contains(&kind));
        switch.wait_for_log("stays down until the switch is restarted");
        assert_eq!(switch.port("out")["link_up"], false);
        switch.stop();
    });
}

#[test]
fn af_packet_changes_nothing_and_binds_again() {
    inside(|| {
        let switch = carries_all_and_notices_a_new_interface(AF_PACKET);
        switch.wait_for_link("out", true);
        await_hosts();
        assert_all_cross();
        switch.stop();
    });
}

#[test]
fn af_packet_with_two_queues_changes_nothing() {
    stays_down_and_says_why(AF_PACKET_QUEUES);
}

#[test]
fn af_xdp_changes_nothing() {
    stays_down_and_says_why(AF_XDP);
}

#[test]
fn pcap_changes_nothing() {
    stays_down_and_says_why(PCAP);
}

#[test]
fn tap_changes_nothing() {
    stays_down_and_says_why(TAP);
}

fn counts_what_the_mtu_loses(kind: &str) {
    inside(|| {
        if kind == AF_XDP && !may_load_xdp() {
            return;
        }
        let switch = start(kind, 1500);
        switch.wait_for_log("ip link set port1 mtu 1508");
        let frames = [full_size(&[CUSTOMER; 2].concat()), full_size(&CUSTOMER)];
        let arrived = exchange("host0", "host1", &frames);
        let port = switch.port("out");
        let lost = number(&port, "/stats/device/tx_errors") + drops(&port);
        assert_eq!(arrived, hex(&frames[lost as usize..]));
        // Only af_xdp goes round the kernel's check of the MTU.
        assert!(lost == 1 || kind == AF_XDP);
        switch.stop();
    });
}

#[test]
fn af_packet_counts_what_the_mtu_loses() {
    counts_what_the_mtu_loses(AF_PACKET);
}

#[test]
fn af_xdp_counts_what_the_mtu_loses() {
    counts_what_the_mtu_loses(AF_XDP);
}

#[test]
fn pcap_counts_what_the_mtu_loses() {
    counts_what_the_mtu_loses(PCAP);
}

#[test]
fn a_long_ping_crosses_and_a_hosts_offloads_are_named() {
    inside(|| {
        let switch = Switch::start(
            "
ports:
  - {name: lan, device: 'net_af_packet0,iface=to-left', rate: 1Gbit, peer: wan}
  - {name: wan, device: 'net_af_packet1,iface=to-right', rate: 1Gbit}
",
        );
        shell("ip netns exec left ping -c 1 -W 60 -s 2000 192.0.2.2");
        let fix = "ethtool -K PEER tx off";
        assert!(!switch.log().contains(fix));

        shell("ip netns exec left ethtool --offload eth0 tx on");
        socket_pair(7).0.send(b"unfinished").unwrap();
        switch.wait_for_log(fix);
        let mut doctor = Command::new(BINARY);
        let output = doctor
            .arg("doctor")
            .arg(switch.file("config.yaml"))
            .output();
        assert!(String::from_utf8_lossy(&output.unwrap().stdout).contains(fix));
        switch.stop();
    });
}
