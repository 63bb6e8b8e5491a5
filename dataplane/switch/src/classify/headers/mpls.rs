//! Guesses whether an MPLS payload is IP. The labels do not say, and a pseudowire's inner MAC
//! address may start with the same nibble.

use super::fields::{EXTENSIONS, HOP_BY_HOP, has_ports};

const ICMPV6: u8 = 58;
/// The padding or FCS that may follow the shortest IPv6 packet.
const LONGEST_TRAILER: usize = 4;
const LONGEST_JUMBO: usize = 9_216;

/// Whether it starts with an IPv4 header whose checksum is right.
pub fn is_ipv4(payload: &[u8]) -> bool {
    let Some(&first @ 0x45..=0x4f) = payload.first() else {
        return false;
    };
    let Some(header) = payload.get(..usize::from(first & 0xf) * 4) else {
        return false;
    };
    let words = header.as_chunks().0.iter();
    let sum: u32 = words.map(|word| u32::from(u16::from_be_bytes(*word))).sum();
    sum.is_multiple_of(0xffff)
}

/// Whether it starts with an IPv6 header whose length is right.
pub fn is_ipv6(payload: &[u8]) -> bool {
    let Some((header @ [0x60..=0x6f, ..], rest)) = payload.split_first_chunk::<40>() else {
        return false;
    };
    let (len, next) = (
        usize::from(u16::from_be_bytes([header[4], header[5]])),
        header[6],
    );
    match rest.len().checked_sub(len) {
        Some(trailer) => trailer <= LONGEST_TRAILER,
        // A capture or a first segment holds only the start, so the next header must be likely
        // too. Hop-by-hop is not, since its zero is also the first byte of many a MAC address.
        None => {
            let is_likely = has_ports(next) || next == ICMPV6 || EXTENSIONS.contains(&next);
            len <= LONGEST_JUMBO && is_likely && next != HOP_BY_HOP
        }
    }
}
