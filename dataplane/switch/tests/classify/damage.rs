//! Frames that are cut short, damaged or not what they seem.

use std::net::{IpAddr, Ipv6Addr};

use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, PortId};

use crate::frames::{Headers, udp};
use crate::{classifier, to_port};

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
        let classes = crate::classes(&classifier(&[to_port(5004)]), &[whole, zeroed], PortId(0));
        assert_eq!((classes[1].flow, classes[1]), (FlowId(1), classes[0]));
    }
}
