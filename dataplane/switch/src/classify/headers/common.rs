//! Reads the commonest frames in a straight line: at most two tags, then IP with no options or
//! extensions, then ports. It gives just what [`parse`] does, which takes all other frames.

use super::fields;
use super::parse::{IPV4, IPV6, VLAN_TYPES, be16, parse};
use crate::PortId;
use crate::classify::key::{self, Key};

/// Fills an empty key from a frame, and returns its connection's hash.
#[inline(always)]
pub fn read<const V: usize>(frame: &[u8], in_port: PortId, key: &mut Key<V>) -> u32 {
    if let Some(connection) = after_tags::<V, 0>(frame, in_port, key) {
        return connection;
    }
    let is_tag = |at| be16(frame, at).is_some_and(|kind| VLAN_TYPES.contains(&kind));
    if is_tag(12) {
        if let Some(connection) = after_tags::<V, 1>(frame, in_port, key) {
            return connection;
        }
        if is_tag(16)
            && let Some(connection) = after_tags::<V, 2>(frame, in_port, key)
        {
            return connection;
        }
    }
    parse(frame, in_port, key)
}

/// The same for all frames of one connection: by addresses and ports, or else by MAC addresses.
pub fn connection_hash(frame: &[u8]) -> u32 {
    read(
        frame,
        PortId::default(),
        &mut Key::<{ key::NARROW }>::default(),
    )
}

/// Leaves the key alone unless the frame is a common one.
#[inline(always)]
fn after_tags<const V: usize, const TAGS: usize>(
    frame: &[u8],
    in_port: PortId,
    key: &mut Key<V>,
) -> Option<u32> {
    let ip = 14 + 4 * TAGS;
    let shortest = frame.get(..ip + 24)?;
    let start = u32::from_le_bytes(*shortest[ip - 2..].first_chunk()?);
    let starts = |ethertype: u16, first: u8, bits: u8| {
        start & u32::from_le_bytes([0xff, 0xff, bits, 0])
            == u32::from(ethertype.swap_bytes()) | u32::from(first) << 16
    };
    let mut read = Key::default();
    read.put(key::IN_PORT, in_port.0);
    fields::put_stations(shortest.first_chunk()?, &mut read);
    for depth in 0..TAGS {
        fields::put_tag(depth, be16(shortest, 14 + 4 * depth)?, &mut read);
    }
    if starts(IPV4, 0x45, 0xff) {
        let (header, ports) = shortest[ip..].split_first_chunk()?;
        if be16(header, 2)? < 24 || fields::is_ipv4_fragment(header) {
            return None;
        }
        fields::put_ethertype(IPV4, &mut read);
        let addresses = fields::put_ipv4(header, &mut read);
        with_ports(read, addresses, header[9], ports, key)
    } else if starts(IPV6, 0x60, 0xf0) {
        let (header, ports) = frame.get(ip..ip + 44)?.split_first_chunk()?;
        if be16(header, 4)? < 4 {
            return None;
        }
        fields::put_ethertype(IPV6, &mut read);
        let addresses = fields::put_ipv6(header, &mut read);
        with_ports(read, addresses, header[6], ports, key)
    } else {
        None
    }
}

#[inline(always)]
fn with_ports<const V: usize>(
    mut read: Key<V>,
    addresses: u64,
    proto: u8,
    ports: &[u8],
    key: &mut Key<V>,
) -> Option<u32> {
    let ports = *ports.first_chunk()?;
    if !fields::has_ports(proto) {
        return None;
    }
    fields::put_proto(proto, &mut read);
    fields::put_ports(ports, &mut read);
    *key = read;
    Some(fields::connection(addresses, &read))
}
