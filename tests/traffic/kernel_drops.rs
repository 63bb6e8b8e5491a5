//! Every frame that the kernel offers a stalled switch is received, or counted as missed.

use std::net::UdpSocket;

use nix::sys::signal::Signal;

use crate::switch::{Switch, skip, wait_until};
use crate::testbed::{inside, may_load_xdp, on_host, shell};

const FRAMES: u64 = 20_000;

const SINK: &str = "net_null0,no-rx=1";

fn start(lan: &str, wan: &str) -> Switch {
    Switch::start(&format!(
        "
ports:
  - {{name: lan, device: '{lan}', rate: 10Gbit, peer: wan}}
  - {{name: wan, device: '{wan}', rate: 10Gbit}}
"
    ))
}

fn assert_accounts_for_a_stall(switch: &Switch, sender: &UdpSocket) {
    switch.wait_for_link("lan", true);
    let counts =
        || ["/stats/rx_packets", "/stats/device/rx_missed"].map(|key| switch.count("lan", key));
    let [received_before, missed_before] = counts();
    switch.signal(Signal::SIGSTOP);
    (0..FRAMES).for_each(|_| _ = sender.send(&[0; 1_000]).unwrap());
    switch.signal(Signal::SIGCONT);
    wait_until("every frame is counted", || {
        counts().iter().sum::<u64>() == received_before + missed_before + FRAMES
    });
    assert!(counts()[1] > missed_before + FRAMES / 2, "{:?}", counts());
}

fn from_the_left_host() -> UdpSocket {
    let sender = on_host("left", || UdpSocket::bind("192.0.2.1:0").unwrap());
    sender.connect("192.0.2.2:9").unwrap();
    sender
}

#[test]
fn a_tap_counts_its_own_drops_each_time() {
    inside(|| {
        let mut probe = std::process::Command::new("ip");
        if !probe
            .args(["tuntap", "add", "probe", "mode", "tap"])
            .status()
            .unwrap()
            .success()
        {
            return skip("this kernel gives us no tap device");
        }
        // The kernel names the first.
        let switch = start("net_tap0", "net_tap1,iface=quiet");
        shell(
            "ip address add 198.51.100.1/24 dev dtap0
             ip neighbour add 198.51.100.2 lladdr 02:00:00:00:00:09 dev dtap0",
        );
        let sender = UdpSocket::bind("198.51.100.1:0").unwrap();
        sender.connect("198.51.100.2:9").unwrap();
        (0..2).for_each(|_| assert_accounts_for_a_stall(&switch, &sender));
        assert_eq!(switch.count("wan", "/stats/device/rx_missed"), 0);
        switch.stop();
    });
}

#[test]
fn so_does_pcap_on_an_interface() {
    inside(|| {
        let switch = start("net_pcap0,iface=to-left", SINK);
        assert_accounts_for_a_stall(&switch, &from_the_left_host());
        switch.stop();
    });
}

#[test]
fn so_does_af_xdp() {
    inside(|| {
        if !may_load_xdp() {
            return;
        }
        let switch = start("net_af_xdp0,iface=to-left", SINK);
        assert_accounts_for_a_stall(&switch, &from_the_left_host());
        switch.stop();
    });
}
