//! The hash that tells a flow's connections apart.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use shiftplane_switch::{Classifier, PortId, Rule};

use crate::frames::udp;
use crate::{classes, classifier, to_port};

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

/// A datagram's three fragments. For IPv6, `inner` is the header that follows the fragment header.
fn fragments(address: IpAddr, inner: u8) -> Vec<Vec<u8>> {
    let whole = udp([address; 2], [4000, 5060]);
    let fragment = |(offset, more): (u16, u16)| {
        let mut frame = whole.clone();
        if address.is_ipv4() {
            frame[20..22].copy_from_slice(&(more << 13 | offset).to_be_bytes());
        } else {
            let [high, low] = (offset << 3 | more).to_be_bytes();
            let mut headers = vec![inner, 0, high, low, 0, 0, 0, 9];
            if inner != 17 {
                headers.extend([17, 0, 1, 4, 0, 0, 0, 0]);
            }
            (frame[19], frame[20]) = (frame[19] + headers.len() as u8, 44);
            frame.splice(54..54, headers);
        }
        if offset > 0 {
            frame[if address.is_ipv4() { 34 } else { 62 }..].fill(offset as u8);
        }
        frame
    };
    [(0, 1), (3, 1), (6, 0)].map(fragment).into()
}

#[test]
fn a_datagrams_fragments_all_get_one_flow_and_one_hash() {
    let is_udp = Rule {
        proto: Some(17),
        ..Rule::default()
    };
    let classifier = classifier(&[to_port(5060), is_udp, Rule::default()]);
    let (ipv4, ipv6) = (IpAddr::from([192, 0, 2, 1]), Ipv6Addr::LOCALHOST.into());
    for (address, inner, flow) in [(ipv4, 17, 2), (ipv6, 17, 2), (ipv6, 60, 3)] {
        let mut classes = classes(&classifier, &fragments(address, inner), PortId(0));
        classes.dedup();
        assert_eq!(
            (classes.len(), classes[0].flow.0),
            (1, flow),
            "{address}, {inner}"
        );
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
