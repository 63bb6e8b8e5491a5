//! What queue management needs from a frame's headers.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::key::{self, Key};
use super::parse::{Network, link_layer, parse};
use crate::PortId;

const CONGESTION_EXPERIENCED: u8 = 0b11;

/// The same for all frames of one connection: by addresses and ports, or else by MAC addresses.
pub fn connection_hash(frame: &[u8]) -> u32 {
    let Some(key) = parse(frame, PortId::default()) else {
        return 0;
    };
    let hasher = FixedState::default();
    if key.get(key::IS_IP) == 0 {
        return hasher
            .hash_one([key::SRC_MAC, key::DST_MAC, key::ETHERTYPE].map(|field| key.get(field)))
            as u32;
    }
    let [src, dst] =
        [key::SRC_IPV6, key::DST_IPV6].map(|address| address.map(|part| key.get(part)));
    let transport = [key::PROTO, key::SRC_PORT, key::DST_PORT].map(|field| key.get(field));
    hasher.hash_one([src, dst, transport]) as u32
}

/// Sets the ECN field to "congestion experienced". False if the sender does not use ECN.
pub fn mark_congested(frame: &mut [u8]) -> bool {
    let (is_ipv4, len) = match link_layer(frame, &mut Key::default()) {
        Some(Network::Ipv4(packet)) => (true, packet.len()),
        Some(Network::Ipv6(packet)) => (false, packet.len()),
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
