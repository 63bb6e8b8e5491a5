//! The frames that the test sends.

use etherparse::PacketBuilder;

pub const RESERVED_UDP_PORT: u16 = 5004;
const OTHER_UDP_PORT: u16 = 9;
/// No NIC has it, so it crosses only in promiscuous mode.
const STRANGER: [u8; 6] = [2, 0, 0, 0, 0, 2];
const CUSTOMER: [u8; 4] = [0x81, 0x00, 0x00, 100];
const PRIORITY: [u8; 4] = [0x81, 0x00, 5 << 5, 0];
const SERVICE: [u8; 4] = [0x88, 0xa8, 0x00, 200];
/// Where an untagged frame's UDP payload starts.
pub const PAYLOAD: usize = 42;
pub const SHORTEST: usize = 60;
pub const FULL: usize = 1514;

/// A frame, and what the operator would call it.
pub type Sample = (String, Vec<u8>);

pub fn reserved(len: usize) -> Vec<u8> {
    udp(STRANGER, &[], RESERVED_UDP_PORT, len)
}

pub fn plain(len: usize) -> Vec<u8> {
    udp(STRANGER, &[], OTHER_UDP_PORT, len)
}

/// From the shortest to the longest that two tags would still fit on.
pub fn sizes(max_frame: usize) -> Vec<Sample> {
    let longest = if max_frame > FULL + 8 {
        max_frame
    } else {
        max_frame.min(FULL)
    };
    let usual = [SHORTEST, 61, 124, 252, 508, 1020, 1276, FULL, 2049, 4097];
    let lengths = usual.into_iter().filter(|&len| len < longest);
    let sample = |len| (format!("{len} bytes"), plain(len));
    lengths.chain([longest]).map(sample).collect()
}

pub fn tagged(max_frame: usize) -> Vec<Sample> {
    let kinds: [(_, &[[u8; 4]]); 4] = [
        ("802.1Q", &[CUSTOMER]),
        ("a priority tag", &[PRIORITY]),
        ("two 802.1Q tags", &[CUSTOMER, CUSTOMER]),
        ("802.1ad", &[SERVICE, CUSTOMER]),
    ];
    let at_both_sizes = |(name, tags): (&'static str, &'static [[u8; 4]])| {
        [64, max_frame.min(FULL + 4 * tags.len())].map(|len| {
            let frame = udp(STRANGER, tags.as_flattened(), OTHER_UDP_PORT, len);
            (format!("{name} at {len} bytes"), frame)
        })
    };
    kinds.into_iter().flat_map(at_both_sizes).collect()
}

pub fn multicast() -> Vec<Sample> {
    let groups = [
        ("broadcast", [0xff; 6]),
        ("IPv4 multicast", [0x01, 0x00, 0x5e, 0x7c, 0, 1]),
        ("IPv6 multicast", [0x33, 0x33, 0xff, 0, 0, 1]),
    ];
    let sample = |(name, to): (&str, _)| (name.into(), udp(to, &[], OTHER_UDP_PORT, 64));
    groups.map(sample).into()
}

/// Between RFC 2544's benchmarking addresses. The tester fills in the source MAC address.
fn udp(to: [u8; 6], tags: &[u8], port: u16, len: usize) -> Vec<u8> {
    let headers = PacketBuilder::ethernet2([0; 6], to)
        .ipv4([198, 18, 0, 1], [198, 19, 0, 1], 1)
        .udp(1024, port);
    let payload = (0..len - PAYLOAD - tags.len()).map(|place| (place % 251) as u8);
    let mut frame = Vec::new();
    (headers.write(&mut frame, &Vec::from_iter(payload))).expect("it fits a datagram");
    // No checksum, since times are written into the payload.
    frame[PAYLOAD - 2..PAYLOAD].fill(0);
    frame.splice(12..12, tags.iter().copied());
    frame
}
