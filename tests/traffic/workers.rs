//! Two workers, each of which reads one receive queue of every port.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use serde_json::Value;
use tempfile::TempDir;

use crate::captures::{frame, of_flow, read_capture, write_capture};
use crate::switch::{Switch, cpus_of, drops, number, skip, take_the_workers_cpu, wait_until};

fn with_two_cpus(test: impl FnOnce(&[usize])) {
    let _cpu = take_the_workers_cpu();
    match cpus_of("/proc/self".as_ref()).get(..2) {
        Some(cpus) => test(cpus),
        None => skip("there is only one CPU"),
    }
}

/// Each port has a worker of its own, so half of what it sends was handed over by the other.
fn every_pairing_delivers_in_order(cpus: &[usize], more_dpdk_keys: &str) {
    const FRAMES: usize = 10_000;
    let folder = TempDir::new().unwrap();
    let file = |name: &str| folder.path().join(name);
    let queues = [0, 1].map(|flow| {
        let frames = Vec::from_iter((0..FRAMES).map(|serial| frame(flow, serial, 100)));
        write_capture(&file(&flow.to_string()), &frames);
        frames
    });
    let device = |number, name| {
        let [first, second, out] = ["0", "1", name].map(|name| file(name).display().to_string());
        format!("net_pcap{number},rx_pcap={first},rx_pcap={second},tx_pcap={out}")
    };
    let switch = Switch::start(&format!(
        "
dpdk: {{cores: {cpus:?}, buffers: 65536, {more_dpdk_keys}}}
ports:
  - {{name: east, device: '{}', rate: 1Gbit, peer: west}}
  - {{name: west, device: '{}', rate: 1Gbit}}
flows:
  - {{name: to-east, port: east, rate: 50%, queue_limit: 4MB, match: {{proto: udp}}}}
  - {{name: to-west, port: west, rate: 50%, queue_limit: 4MB, match: {{proto: udp}}}}
",
        device(0, "east"),
        device(1, "west")
    ));
    for port in ["east", "west"] {
        wait_until("every frame is dealt with", || {
            let port = switch.port(port);
            number(&port, "/stats/tx_packets") + drops(&port) == 2 * FRAMES as u64
        });
    }
    assert_both_have_worked(&switch);
    switch.stop();
    for port in ["east", "west"] {
        let output = read_capture(&file(port));
        for (flow, input) in (0..).zip(&queues) {
            assert!(of_flow(&output, flow) == of_flow(input, flow), "{port}");
        }
    }
}

fn assert_both_have_worked(switch: &Switch) {
    let mut socket = UnixStream::connect(switch.file("control.sock")).unwrap();
    let request = b"GET /v1/status HTTP/1.0\r\nHost: localhost\r\n\r\n";
    socket.write_all(request).unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    let status: Value = serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap();
    for worker in ["/worker_busy_ns/0", "/worker_busy_ns/1"] {
        assert!(number(&status, worker) > 0, "{status}");
    }
}

#[test]
fn every_pairing_of_workers_delivers_every_frame_in_order() {
    with_two_cpus(|cpus| every_pairing_delivers_in_order(cpus, ""));
}

#[test]
fn workers_that_sleep_lose_nothing_either() {
    with_two_cpus(|cpus| every_pairing_delivers_in_order(cpus, "idle_sleep: 200us"));
}

/// The source's owner has work only if it was given a queue, since the sink receives nothing.
#[test]
fn a_device_with_rss_is_read_by_both() {
    with_two_cpus(|cpus| {
        let switch = Switch::start(&format!(
            "
dpdk: {{cores: {cpus:?}}}
ports:
  - {{name: source, device: net_null0, rate: 100Mbit, peer: sink}}
  - {{name: sink, device: 'net_null1,no-rx=1', rate: 100Mbit}}
"
        ));
        wait_until("it is overloaded", || drops(&switch.port("sink")) > 100_000);
        assert_both_have_worked(&switch);
        switch.stop();
    });
}
