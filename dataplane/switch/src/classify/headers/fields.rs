//! Copies each header's fields into a key.

use crate::classify::hash::{finish, fold};
use crate::classify::key::{self, Key};

pub const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
const MOBILITY: u8 = 135;
const HOST_IDENTITY: u8 = 139;
const SHIM6: u8 = 140;

/// IPv6's extension headers.
pub const EXTENSIONS: [u8; 8] = [
    HOP_BY_HOP,
    ROUTING,
    FRAGMENT,
    AUTHENTICATION,
    DESTINATION_OPTIONS,
    MOBILITY,
    HOST_IDENTITY,
    SHIM6,
];

/// TCP, UDP, DCCP, SCTP and UDP-Lite.
pub const WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

/// By table, since a branch for each protocol would be mispredicted in mixed traffic.
#[inline(always)]
pub fn has_ports(proto: u8) -> bool {
    const HAS_PORTS: [bool; 256] = {
        let (mut table, mut protocols) = ([false; 256], WITH_PORTS.as_slice());
        while let [first, rest @ ..] = protocols {
            table[*first as usize] = true;
            protocols = rest;
        }
        table
    };
    HAS_PORTS[usize::from(proto)]
}

#[inline(always)]
pub fn put_stations<const V: usize>(header: &[u8; 14], key: &mut Key<V>) {
    key.put(key::HAS_MACS, true);
    for (field, word) in key::MACS.into_iter().zip(header.as_chunks().0) {
        key.put(field, u32::from_le_bytes(*word));
    }
}

#[inline(always)]
pub fn put_tag<const V: usize>(depth: usize, control: u16, key: &mut Key<V>) {
    if depth == 0 {
        key.put(key::HAS_VLAN, true);
        key.put(key::VLAN, control);
        key.put(key::PCP, control >> 13);
    } else if depth == 1 {
        key.put(key::HAS_INNER_VLAN, true);
        key.put(key::INNER_VLAN, control);
    }
}

#[inline(always)]
pub fn put_ethertype<const V: usize>(ethertype: u16, key: &mut Key<V>) {
    key.put(key::HAS_ETHERTYPE, true);
    key.put(key::ETHERTYPE, ethertype);
}

/// Whether it has an offset, or more fragments follow.
#[inline(always)]
pub fn is_ipv4_fragment(header: &[u8; 20]) -> bool {
    u16::from_be_bytes([header[6], header[7]]) & 0x3fff != 0
}

/// Returns the addresses, for [`connection`].
#[inline(always)]
pub fn put_ipv4<const V: usize>(header: &[u8; 20], key: &mut Key<V>) -> u64 {
    let addresses = header
        .last_chunk()
        .map_or(0, |bytes| u64::from_be_bytes(*bytes));
    key.put(key::IS_IP, true);
    key.put(key::DSCP, header[1] >> 2);
    key.put(key::SRC_IP, (addresses >> 32) as u32);
    key.put(key::DST_IP, addresses as u32);
    addresses
}

/// Returns a digest of the addresses, for [`connection`].
#[inline(always)]
pub fn put_ipv6<const V: usize>(header: &[u8; 40], key: &mut Key<V>) -> u64 {
    let half = |at: usize| u64::from_be_bytes(header.as_chunks().0[at]);
    let (src, dst) = ([half(1), half(2)], [half(3), half(4)]);
    key.put(key::IS_IP, true);
    key.put(key::IS_IPV6, true);
    key.put(key::DSCP, u16::from_be_bytes([header[0], header[1]]) >> 6);
    key.put_ipv6(key::SRC_IPV6, src);
    key.put_ipv6(key::DST_IPV6, dst);
    fold(fold(src[0], src[1]) ^ dst[0], dst[1])
}

#[inline(always)]
pub fn put_proto<const V: usize>(proto: u8, key: &mut Key<V>) {
    key.put(key::HAS_PROTO, true);
    key.put(key::PROTO, proto);
}

#[inline(always)]
pub fn put_ports<const V: usize>(ports: [u8; 4], key: &mut Key<V>) {
    key.put(key::HAS_PORTS, true);
    key.put(key::PORTS, u32::from_be_bytes(ports));
}

/// The hash of an IP packet's connection.
#[inline(always)]
pub fn connection<const V: usize>(addresses: u64, key: &Key<V>) -> u32 {
    let transport = u64::from(key.get(key::PROTO)) << 32 | u64::from(key.get(key::PORTS));
    finish(fold(addresses, transport))
}
