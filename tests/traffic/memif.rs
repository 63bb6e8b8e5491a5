//! memif between two switches: peers that are killed or frozen, and jumbo frames.

use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::captures::{frame, read_capture, write_capture};
use crate::switch::{Switch, named, take_the_workers_cpu, wait_until};

/// A switch with a memif port `shared`, joined to a null device with these arguments.
fn config(role: &str, null: &str) -> String {
    let socket = format!("shiftplane-test-{}", std::process::id());
    format!(
        "
dpdk: {{buffers: 8192}}
ports:
  - {{name: shared, device: 'net_memif0,role={role},socket={socket}', rate: 100Gbit, peer: end}}
  - {{name: end, device: 'net_null0,{null}', rate: 100Gbit}}
"
    )
}

/// Both workers share a CPU, so the survivor's is mostly stopped part-way through a burst when
/// its peer's rings go.
fn outlives_its_peers(role: &str, peer_role: &str) {
    let _cpu = take_the_workers_cpu();
    let switch = Switch::start(&config(role, "size=1500,copy=1"));
    for _ in 0..4 {
        switch.wait_for_link("shared", false);
        let before = switch.count("shared", "/stats/rx_packets");
        let peer = Switch::start(&config(peer_role, "size=1500"));
        wait_until("frames cross both ways", || {
            switch.count("shared", "/stats/rx_packets") > before + 2000
                && peer.count("shared", "/stats/rx_packets") > 2000
        });
        drop(peer);
    }
    assert!(!switch.log().contains("cannot guard"));
    switch.stop();
}

#[test]
fn a_server_outlives_its_clients() {
    outlives_its_peers("server", "client");
}

#[test]
fn a_client_starts_before_its_server_and_outlives_it() {
    outlives_its_peers("client", "server");
}

/// The client's retries fill the server's backlog, and the server wakes to callers that have gone.
#[test]
fn a_frozen_server_and_its_client_both_recover() {
    let _cpu = take_the_workers_cpu();
    let server = Switch::start(&config("server", "no-rx=1"));
    server.signal(Signal::SIGSTOP);
    let client = Switch::start(&config("client", "no-rx=1"));
    std::thread::sleep(Duration::from_millis(1500));
    client.stop();

    let client = Switch::start(&config("client", "no-rx=1"));
    assert_eq!(client.port("shared")["link_up"], false);
    server.signal(Signal::SIGCONT);
    client.wait_for_link("shared", true);
    client.stop();
    server.stop();
}

/// Mixed lengths wrap the ring many times, so that a slot that held part of a jumbo frame is reused.
#[test]
fn jumbo_frames_arrive_whole() {
    let _cpu = take_the_workers_cpu();
    let folder = TempDir::new().unwrap();
    let [input, output] = ["in.pcap", "out.pcap"].map(|name| folder.path().join(name));
    let frames = [9014, 100, 2049, 1514, 4097].map(|len| frame(0, len, len));
    write_capture(&input, &frames);
    let start = |role, capture: String| {
        let memif = format!(
            "net_memif0,role={role},rsize=6,socket=shiftplane-jumbo-{}",
            std::process::id()
        );
        let keys = "rate: 100Mbit, max_frame: 9014, best_effort_aqm: false";
        Switch::start(&format!(
            "
dpdk: {{buffers: 4096}}
ports:
  - {{name: shared, device: '{memif}', peer: file, {keys}}}
  - {{name: file, device: 'net_pcap0,{capture}', {keys}}}
"
        ))
    };
    let sender = start(
        "server",
        format!("rx_pcap={},infinite_rx=1", input.display()),
    );
    let receiver = start("client", format!("tx_pcap={}", output.display()));
    wait_until("the ring wraps", || {
        receiver.count("file", "/stats/tx_packets") > 1000
    });
    let report = receiver.stop();
    sender.stop();
    assert_eq!(
        named(&report["ports"], "file")["stats"]["drops"]["oversize"],
        0
    );
    let arrived = read_capture(&output);
    assert!(arrived.iter().all(|frame| frames.contains(frame)));
    assert!(arrived.contains(&frames[0]));
}
