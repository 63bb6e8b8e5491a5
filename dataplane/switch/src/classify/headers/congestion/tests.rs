use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};

use super::mark_congested;

/// What comes between the tags and the packet, and the IP version that it names.
const WRAPPERS: [(&[u8], Option<u8>); 8] = [
    (&[0x08, 0x00], Some(4)),
    (&[0x86, 0xdd], Some(6)),
    (&[0x88, 0x64, 0x11, 0, 0, 1, 0, 48, 0x00, 0x21], Some(4)),
    (&[0x88, 0x64, 0x11, 0, 0, 1, 0, 48, 0x00, 0x57], Some(6)),
    (&[0x88, 0x64, 0x11, 0, 0, 1, 0, 48, 0xc0, 0x21], None),
    (&[0x88, 0x47, 0, 6, 0x41, 64], None),
    (&[0x88, 0x48, 0, 6, 0x40, 64, 0, 7, 0x41, 64], None),
    (&[0x88, 0xb5], None),
];

/// RFC 1071's sum of a header, which a right checksum makes zero.
fn ones_complement_sum(header: &[u8]) -> u32 {
    let words = header
        .chunks(2)
        .map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1]));
    words.sum::<u32>() % 0xffff
}

/// Random bytes, or ones that pass for IP with a right checksum or length.
fn packet(random: &mut SmallRng) -> Vec<u8> {
    let mut packet: Vec<u8> = (0..48).map(|_| random.random()).collect();
    match random.random_range(0..3) {
        0 => {
            (packet[0], packet[10], packet[11]) = (0x45, 0, 0);
            let checksum = (0xffff - ones_complement_sum(&packet[..20])) as u16;
            packet[10..12].copy_from_slice(&checksum.to_be_bytes());
        }
        1 => (packet[0], packet[4], packet[5]) = (0x60 | packet[0] & 0xf, 0, 8),
        _ => {}
    }
    packet.truncate(random.random_range(0..200));
    packet
}

#[test]
fn marking_changes_nothing_but_a_true_ecn_field_and_its_checksum() {
    let mut random = SmallRng::seed_from_u64(1);
    let mut marks = 0;
    for _ in 0..200_000 {
        let (wrapper, version) = *WRAPPERS.choose(&mut random).unwrap();
        let tags = [0x81, 0, 0, 7].repeat(random.random_range(0..3));
        let (link, packet) = ([&[2; 12], &tags[..], wrapper].concat(), packet(&mut random));
        let before = [&link[..], &packet].concat();
        let ecn_bits = match (version, &packet[..]) {
            (Some(4), [0x45..=0x4f, ..]) if packet.len() >= 20 => 0x03,
            (Some(6), [0x60..=0x6f, ..]) if packet.len() >= 40 => 0x30,
            _ => 0,
        };
        let uses_ecn = ecn_bits != 0 && packet[1] & ecn_bits != 0;

        let mut after = before.clone();
        assert_eq!(mark_congested(&mut after), uses_ecn, "{before:02x?}");
        let (mut expected, ip) = (before.clone(), link.len());
        if uses_ecn {
            expected[ip + 1] |= ecn_bits;
            marks += 1;
        }
        if uses_ecn && version == Some(4) {
            let sums = [&before, &after].map(|frame| ones_complement_sum(&frame[ip..ip + 20]));
            assert_eq!(sums[0], sums[1], "{before:02x?}");
            expected[ip + 10..ip + 12].copy_from_slice(&after[ip + 10..ip + 12]);
        }
        assert_eq!(after, expected);
    }
    assert!(marks > 10_000, "only {marks} frames were marked");
}
