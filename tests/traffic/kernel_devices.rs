//! af_packet and tap, between the testbed's hosts.

use std::net::UdpSocket;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::hosts::socket_pair;
use crate::switch::{Switch, named, number, run_command, wait_until};
use crate::testbed::{inside, shell};

const LAN: &str = "net_af_packet0,iface=to-left";
const WAN: &str = "net_af_packet1,iface=to-right";

fn config(wan: &str, max_frame: u32) -> String {
    format!(
        "
ports:
  - {{name: lan, device: '{LAN}', rate: 1Gbit, peer: wan}}
  - {{name: wan, device: '{wan}', rate: 1Gbit, max_frame: {max_frame}}}
"
    )
}

fn assert_crosses((sender, receiver): &(UdpSocket, UdpSocket), len: usize) {
    let sent = Vec::from_iter((0..len).map(|place| (place % 251) as u8));
    sender.send(&sent).unwrap();
    let mut received = [0; 10_000];
    (receiver.set_read_timeout(Some(Duration::from_secs(30)))).unwrap();
    let len = receiver.recv(&mut received).unwrap();
    assert!(received[..len] == sent);
}

#[test]
fn af_packet_reads_nothing_that_leaves_through_its_interface() {
    inside(|| {
        // With the bypass off, the kernel shows the switch's own frames to packet sockets too.
        let switch = Switch::start(&config(&format!("{WAN},qdisc_bypass=0"), 1522));
        shell(
            "ip address add 198.51.100.1/24 dev to-right
             ip neighbour add 198.51.100.2 lladdr 02:00:00:00:00:09 dev to-right",
        );
        let local = UdpSocket::bind("198.51.100.1:0").unwrap();
        local.send_to(b"leaving", "198.51.100.2:9").unwrap();
        let path = socket_pair(7);
        (0..3).for_each(|_| assert_crosses(&path, 100));

        let report = switch.stop();
        let received = |port| number(named(&report["ports"], port), "/stats/rx_packets");
        assert_eq!((received("lan"), received("wan")), (3, 0));
    });
}

#[test]
fn frames_that_the_kernel_drops_are_counted() {
    inside(|| {
        let switch = Switch::start(&config(WAN, 1522));
        let (sender, _receiver) = socket_pair(7);
        switch.signal(Signal::SIGSTOP);
        (0..10_000).for_each(|_| _ = sender.send(&[0; 100]).unwrap());
        switch.signal(Signal::SIGCONT);

        let missed = switch.count("lan", "/stats/device/rx_missed");
        assert!((1..=9_000).contains(&missed), "{missed}");
        wait_until("the rest are read", || {
            switch.count("lan", "/stats/rx_packets") + missed == 10_000
        });
        switch.stop();
    });
}

#[test]
fn af_packet_carries_jumbo_frames_if_its_interface_does() {
    inside(|| {
        let folder = TempDir::new().unwrap();
        let refused = run_command(folder.path(), &config(WAN, 9014)).output();
        let message = String::from_utf8(refused.unwrap().stderr).unwrap();
        assert!(message.contains("at most 1522"), "{message}");

        shell(
            "for host in left right; do
                 ip link set to-$host mtu 9000; ip -n $host link set eth0 mtu 9000
             done",
        );
        let switch = Switch::start(&config(WAN, 9014));
        assert_crosses(&socket_pair(7), 9014 - 42);
        let report = switch.stop();
        assert_eq!(named(&report["ports"], "wan")["stats"]["tx_bytes"], 9014);
    });
}

#[test]
fn a_link_that_starts_down_and_flaps_is_shown_and_recovers() {
    inside(|| {
        let path = socket_pair(7);
        let set_link = |state| shell(&format!("ip -n right link set eth0 {state}"));
        set_link("down");
        let switch = Switch::start(&config(WAN, 1522));
        for flap in 1..=3 {
            switch.wait_for_link("wan", false);
            path.0.send(b"lost").unwrap();
            wait_until("the drop is counted", || {
                switch.count("wan", "/stats/drops/link_down") == flap
            });
            assert_eq!(switch.port("lan")["link_up"], true);
            set_link("up");
            switch.wait_for_link("wan", true);
            assert_crosses(&path, 100);
            set_link("down");
        }
        switch.stop();
    });
}

#[test]
fn tap_goes_on_after_an_oversized_frame() {
    inside(|| {
        let probe = "ip tuntap add probe mode tap && ip link add probe-hub type bridge";
        if !std::process::Command::new("sh")
            .args(["-c", probe])
            .status()
            .unwrap()
            .success()
        {
            return crate::switch::skip("this kernel gives us no tap device or bridge");
        }
        let switch = Switch::start(&config("net_tap0,iface=tap0", 1522));
        shell(
            "ip link set to-left mtu 9000; ip -n left link set eth0 mtu 9000
             ip link add hub up type bridge mcast_snooping 0
             ip link set tap0 master hub; ip link set to-right master hub",
        );
        switch.wait_for_link("wan", true);
        let path = socket_pair(7);
        path.0.send(&[0; 1600]).unwrap();
        assert_crosses(&path, 1472);

        // And back, which tap only notices by a signal.
        path.1.connect(path.0.local_addr().unwrap()).unwrap();
        assert_crosses(&(path.1, path.0), 1472);
        let report = switch.stop();
        let wan = named(&report["ports"], "wan");
        assert_eq!(number(wan, "/stats/drops/oversize"), 1);
    });
}
