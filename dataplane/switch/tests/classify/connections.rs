//! The hash that tells a flow's connections apart.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use shiftplane_switch::{Classifier, PortId, Rule};

use crate::frames::udp;
use crate::{classes, classifier};

fn hashes(classifier: &Classifier, frames: &[Vec<u8>]) -> Vec<u32> {
    let classes = classes(classifier, frames, PortId(0));
    classes.iter().map(|class| class.connection).collect()
}

#[test]
fn a_connection_has_one_hash_whatever_wraps_it_and_whatever_the_rules_read() {
    let by_mac = classifier(&[Rule {
        src_mac: Some([2; 6]),
        ..Rule::default()
    }]);
    for address in [IpAddr::from([192, 0, 2, 1]), Ipv6Addr::LOCALHOST.into()] {
        let plain = udp([address; 2], [9, 5004]);
        let tagged = |tags| [&plain[..12], &[0x81, 0, 0, 7].repeat(tags), &plain[12..]].concat();
        let frames: Vec<_> = (0..=4).map(tagged).collect();
        let mut all = [
            hashes(&Classifier::default(), &frames),
            hashes(&by_mac, &frames),
        ]
        .concat();
        all.dedup();
        assert_eq!(all.len(), 1, "{address}");
    }
}

#[test]
fn every_byte_of_the_hash_spreads_connections_that_differ_in_one_field() {
    let ipv4 = |n: u16| IpAddr::from(Ipv4Addr::from_bits(0x0a00_0000 + u32::from(n)));
    let ipv6 = |n: u16, shift: u32| {
        IpAddr::from(Ipv6Addr::from_bits(0x2001 << 112 | u128::from(n) << shift))
    };
    let series: [&dyn Fn(u16) -> Vec<u8>; 8] = [
        &|n| udp([ipv4(n), ipv4(0)], [9, 9]),
        &|n| udp([ipv4(0), ipv4(n)], [9, 9]),
        &|n| udp([ipv4(0); 2], [n, 9]),
        &|n| udp([ipv4(0); 2], [9, n]),
        &|n| udp([ipv6(n, 0), ipv6(0, 0)], [9, 9]),
        &|n| udp([ipv6(n, 72), ipv6(0, 0)], [9, 9]),
        &|n| udp([ipv6(0, 0), ipv6(n, 0)], [9, 9]),
        &|n| udp([ipv6(0, 0), ipv6(n, 72)], [9, 9]),
    ];
    for (field, frame) in series.into_iter().enumerate() {
        let hashes = hashes(
            &Classifier::default(),
            &(0..4096).map(frame).collect::<Vec<_>>(),
        );
        for byte in 0..4 {
            let mut counts = [0.0_f64; 256];
            for hash in &hashes {
                counts[usize::from(hash.to_le_bytes()[byte])] += 1.0;
            }
            // Of random bytes, χ² has a mean of 255 and a standard deviation of 23.
            let chi_squared: f64 = counts
                .iter()
                .map(|count| (count - 16.0).powi(2) / 16.0)
                .sum();
            assert!(
                chi_squared < 370.0,
                "field {field}, byte {byte}: {chi_squared}"
            );
        }
    }
}
