//! The bridge between Linux hosts, and its tags in real buffers.

use std::net::UdpSocket;
use std::time::Duration;

use tempfile::TempDir;

use crate::captures::{read_capture, write_capture};
use crate::switch::{Switch, named, number, take_the_workers_cpu, wait_until};
use crate::testbed::{inside, on_host, shell};

const THREE_HOSTS: &str = "
ports:
  - {name: left, device: 'net_af_packet0,iface=to-left', rate: 1Gbit, vlan: 10}
  - {name: right, device: 'net_af_packet1,iface=to-right', rate: 1Gbit, vlan: 10}
  - {name: third, device: 'net_af_packet2,iface=to-third', rate: 1Gbit, vlan: 10}
  - {name: apart, device: 'net_null0,no-rx=1', rate: 1Gbit, vlan: 20}
";

/// Sends from the left host to 192.0.2.2, which is on `host`, and back.
fn assert_echo_from(host: &str) {
    let server = on_host(host, || UdpSocket::bind("192.0.2.2:7").unwrap());
    let client = on_host("left", || UdpSocket::bind("192.0.2.1:7").unwrap());
    // The server speaks first, as a station that has moved must.
    for (from, to) in [(&server, &client), (&client, &server)] {
        to.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        from.send_to(b"echo", to.local_addr().unwrap()).unwrap();
        assert_eq!(to.recv(&mut [0; 16]).unwrap(), 4);
    }
}

#[test]
fn hosts_find_each_other_by_arp_and_a_station_moves() {
    inside(|| {
        shell(
            "ip netns add third
             ip netns exec third sysctl -qe net.ipv6.conf.default.disable_ipv6=1
             ip link add to-third up type veth peer name eth0 netns third address 02:00:00:00:00:02
             ip netns exec third ethtool -K eth0 tx off
             ip -n third link set eth0 up
             ip -n right neighbour del 192.0.2.1 dev eth0",
        );
        let switch = Switch::start(THREE_HOSTS);
        for port in ["left", "right", "third"] {
            switch.wait_for_link(port, true);
        }
        let port_of_server = || {
            let table = switch.ask(&["bridge"]);
            let mut stations = table["stations"].as_array().unwrap().iter();
            let server = stations.find(|station| station["mac"] == "02:00:00:00:00:02");
            server.unwrap()["port"].clone()
        };

        assert_echo_from("right");
        assert_eq!(port_of_server(), "right");
        let flooded = switch.count("right", "/stats/flood_copies");
        assert!(flooded > 0, "ARP's request is a broadcast");
        assert_eq!(switch.count("third", "/stats/tx_packets"), flooded);

        shell(
            "ip -n right address flush dev eth0
             ip -n third address add 192.0.2.2/24 dev eth0",
        );
        assert_echo_from("third");
        assert_eq!(port_of_server(), "third");
        let report = switch.stop();
        assert_eq!(
            number(named(&report["ports"], "apart"), "/stats/tx_packets"),
            0
        );
    });
}

fn broadcast(vlan: Option<u8>, len: usize) -> Vec<u8> {
    let tag = vlan.into_iter().flat_map(|id| [0x81, 0, 0, id]);
    let addresses = [0xff; 6].into_iter().chain([2, 0, 0, 0, 0, 1]);
    let payload = (0..len - 14).map(|place| (place % 251) as u8);
    addresses
        .chain(tag)
        .chain([0x88, 0xb5])
        .chain(payload)
        .collect()
}

/// Floods from a port with the keys `source`. Returns what leaves a port with each of `sinks`.
fn flood<const N: usize>(frames: &[Vec<u8>], source: &str, sinks: [&str; N]) -> [Vec<Vec<u8>>; N] {
    let _cpu = take_the_workers_cpu();
    let folder = TempDir::new().unwrap();
    let capture = |port: usize| folder.path().join(format!("{port}.pcap"));
    write_capture(&capture(N), frames);
    let port = |number, way, keys| {
        let device = format!("net_pcap{number},{way}_pcap={}", capture(number).display());
        format!(
            "  - {{name: p{number}, device: '{device}', rate: 1Gbit, max_frame: 9018, {keys}}}\n"
        )
    };
    let outs = String::from_iter((0..N).map(|number| port(number, "tx", sinks[number])));
    let source = port(N, "rx", source);
    let switch = Switch::start(&format!("dpdk: {{buffers: 4096}}\nports:\n{outs}{source}"));
    wait_until("every frame is read", || {
        switch.count(&format!("p{N}"), "/stats/rx_packets") == frames.len() as u64
    });
    wait_until("every frame has left", || {
        (0..N).all(|port| switch.count(&format!("p{port}"), "/stats/queued_packets") == 0)
    });
    switch.stop();
    std::array::from_fn(|port| read_capture(&capture(port)))
}

#[test]
fn each_copy_of_a_flooded_frame_has_its_own_ports_tagging() {
    let all = |vlan| {
        [60, 1514, 2049, 9014]
            .map(|len| broadcast(vlan, len))
            .to_vec()
    };
    let sinks = ["trunk: all", "vlan: 10", "vlan: 20", "trunk: 10"];
    let due = [all(Some(10)), all(None), vec![], all(Some(10))];
    assert!(flood(&all(None), "vlan: 10", sinks) == due);
    assert!(flood(&all(Some(10)), "trunk: all", sinks) == due);
}
