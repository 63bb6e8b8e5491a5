//! Frames that are cut short, damaged or not what they seem.

use std::net::{IpAddr, Ipv6Addr};

use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, PortId, Rule};

use crate::frames::{Headers, udp};
use crate::{classes, classifier, to_port};

#[test]
fn cutting_or_damaging_a_deeper_header_never_costs_a_match_on_a_shallower_one() {
    let mut random = SmallRng::seed_from_u64(2);
    for _ in 0..400 {
        let headers = Headers::random(&mut random);
        let frame = headers.frame();
        for (end, rule) in headers.layers {
            let classifier = classifier(std::slice::from_ref(&rule));
            for len in 0..=frame.len() {
                let expected = if len < end { BEST_EFFORT } else { FlowId(1) };
                let flow = classifier.classify(&frame[..len], PortId(0));
                assert_eq!(flow, expected, "{rule:?}: {len} of {frame:02x?}");
            }
            for _ in 0..30 {
                let mut damaged = frame.clone();
                for _ in 0..random.random_range(1..6) {
                    let at = random.random_range(end..frame.len().min(end + 12));
                    damaged[at] =
                        [0, 0xff, 44, 0x81, 0x88, random.random()][random.random_range(0..6)];
                }
                damaged.truncate(random.random_range(end..2 * frame.len()));
                let flow = classifier.classify(&damaged, PortId(0));
                assert_eq!(flow, FlowId(1), "{rule:?}: {damaged:02x?}");
            }
        }
    }
}

#[test]
fn a_packet_whose_length_was_left_to_the_nic_joins_its_flow() {
    let length_at: [(IpAddr, usize); 2] = [
        ([192, 0, 2, 1].into(), 16),
        (Ipv6Addr::LOCALHOST.into(), 18),
    ];
    for (address, at) in length_at {
        let whole = udp([address; 2], [4000, 5004]);
        let mut zeroed = whole.clone();
        zeroed[at..at + 2].fill(0);
        let classes = classes(&classifier(&[to_port(5004)]), &[whole, zeroed], PortId(0));
        assert_eq!((classes[1].flow, classes[1]), (FlowId(1), classes[0]));
    }
}

fn under_a_label(payload: &[u8]) -> Vec<u8> {
    [
        &[2; 12][..],
        &[0x81, 0, 0, 7, 0x88, 0x47, 0, 6, 0x41, 64],
        payload,
    ]
    .concat()
}

#[test]
fn a_pseudowire_is_one_connection_of_its_vlans_flow_whatever_its_inner_addresses_start_with() {
    let on_vlan = |net: Option<&str>| Rule {
        vlan: Some(7),
        dst_ip: net.map(|net| net.parse().unwrap()),
        ..Rule::default()
    };
    let classifier = classifier(
        &[
            None,
            Some("0.0.0.0/1"),
            Some("128.0.0.0/1"),
            Some("::/1"),
            Some("8000::/1"),
        ]
        .map(on_vlan),
    );
    let frames = (0..=255).map(|first| {
        let mut inner = udp([[192, 0, 2, first].into(); 2], [4000, 5004]);
        inner[..12].copy_from_slice(&[first, 0x11, 0x22, 0x33, 4, 5, 0, 0x1b, 0x21, 0, 0, 1]);
        under_a_label(&inner)
    });
    let mut classes = classes(&classifier, &frames.collect::<Vec<_>>(), PortId(0));
    classes.dedup();
    assert_eq!((classes.len(), classes[0].flow), (1, FlowId(1)));
}

#[test]
fn ip_under_mpls_is_matched_whole_or_cut_after_its_ports() {
    let ports_end: [(IpAddr, usize); 2] = [
        ([192, 0, 2, 1].into(), 24),
        (Ipv6Addr::LOCALHOST.into(), 44),
    ];
    for (address, end) in ports_end {
        let packet = &udp([address; 2], [4000, 5004])[14..];
        for len in end..=packet.len() {
            let flow =
                classifier(&[to_port(5004)]).classify(&under_a_label(&packet[..len]), PortId(0));
            assert_eq!(flow, FlowId(1), "{len} bytes from {address}");
        }
    }
}
