//! Marks a frame with ECN.

#[cfg(test)]
mod tests;

use super::parse::{Network, ipv6_header, link_layer};
use crate::classify::key::{Key, NARROW};

const CONGESTION_EXPERIENCED: u8 = 0b11;

/// Sets the ECN field to "congestion experienced". False if the sender does not use ECN.
///
/// Only a header that the link layer names as IP is changed, so nothing under MPLS is.
pub fn mark_congested(frame: &mut [u8]) -> bool {
    let (is_ipv4, len) = match link_layer(frame, &mut Key::<NARROW>::default()) {
        Some(Network::Ipv4(packet @ [0x45..=0x4f, ..])) if packet.len() >= 20 => {
            (true, packet.len())
        }
        Some(Network::Ipv6(packet)) if ipv6_header(packet).is_some() => (false, packet.len()),
        _ => return false,
    };
    let start = frame.len() - len;
    let Some(header) = frame[start..].first_chunk_mut::<12>() else {
        return false;
    };
    let mark = if is_ipv4 {
        CONGESTION_EXPERIENCED
    } else {
        CONGESTION_EXPERIENCED << 4
    };
    if header[1] & mark == 0 {
        return false;
    }
    let added = mark & !header[1];
    header[1] |= mark;
    if is_ipv4 {
        // RFC 1624: the checksum's complement grows by what the header did.
        let (sum, carry) =
            (!u16::from_be_bytes([header[10], header[11]])).overflowing_add(added.into());
        [header[10], header[11]] = (!(sum + u16::from(carry))).to_be_bytes();
    }
    true
}
