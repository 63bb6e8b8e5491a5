//! Reads a frame's headers into a [`Key`], and hashes its connection on the way.

use super::fields::{
    connection, has_ports, is_ipv4_fragment, put_ipv4, put_ipv6, put_ports, put_proto,
    put_stations, put_tag,
};
use super::hash::{finish, fold};
use super::key::{self, Key};
use crate::PortId;

pub const VLAN_TYPES: [u16; 3] = [0x8100, 0x88a8, 0x9100];
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
const MPLS_TYPES: [u16; 2] = [0x8847, 0x8848];
const PPPOE_SESSION: u16 = 0x8864;
const PPP_IPV4: u16 = 0x0021;
const PPP_IPV6: u16 = 0x0057;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
const MOBILITY: u8 = 135;
const HOST_IDENTITY: u8 = 139;
const SHIM6: u8 = 140;

/// These bound the work per frame. A frame that goes past one is odd.
const MAX_TAGS: usize = 4;
const MAX_LABELS: usize = 8;
const MAX_EXTENSIONS: usize = 8;

const EXTENSIONS: [u8; 8] = [
    HOP_BY_HOP,
    ROUTING,
    FRAGMENT,
    AUTHENTICATION,
    DESTINATION_OPTIONS,
    MOBILITY,
    HOST_IDENTITY,
    SHIM6,
];

/// What follows the link layer's headers.
pub enum Network<'a> {
    Ipv4(&'a [u8]),
    Ipv6(&'a [u8]),
    Other,
}

/// Fills an empty key from a frame, and returns its connection's hash. The key stays empty if the
/// frame is odd, or ends inside a header that rules can test.
#[cold]
#[inline(never)]
pub fn parse<const V: usize>(frame: &[u8], in_port: PortId, key: &mut Key<V>) -> u32 {
    let connection = match link_layer(frame, in_port, key) {
        Some(Network::Ipv4(packet)) => ipv4(packet, key),
        Some(Network::Ipv6(packet)) => ipv6(packet, key),
        Some(Network::Other) => stations(frame),
        None => None,
    };
    connection.unwrap_or_else(|| {
        *key = Key::default();
        0
    })
}

#[inline(always)]
pub fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline(always)]
fn stations(frame: &[u8]) -> Option<u32> {
    let header = frame.first_chunk::<14>()?;
    let halves = [*header.first_chunk()?, *header.last_chunk()?].map(u64::from_le_bytes);
    Some(finish(fold(halves[0], halves[1])))
}

#[inline(always)]
pub fn link_layer<'a, const V: usize>(
    frame: &'a [u8],
    in_port: PortId,
    key: &mut Key<V>,
) -> Option<Network<'a>> {
    let (header, mut rest) = frame.split_first_chunk::<14>()?;
    put_stations(header, in_port, key);
    let mut ethertype = be16(header, 12)?;
    let mut tags = 0;
    while ethertype != IPV4 && VLAN_TYPES.contains(&ethertype) {
        if tags == MAX_TAGS {
            return None;
        }
        put_tag(tags, be16(rest, 0)?, key);
        (ethertype, rest) = (be16(rest, 2)?, rest.get(4..)?);
        tags += 1;
    }
    key.put(key::ETHERTYPE, ethertype);
    match ethertype {
        IPV4 => Some(Network::Ipv4(rest)),
        IPV6 => Some(Network::Ipv6(rest)),
        PPPOE_SESSION => pppoe(rest),
        _ if MPLS_TYPES.contains(&ethertype) => mpls(rest),
        _ => Some(Network::Other),
    }
}

#[inline]
fn pppoe(session: &[u8]) -> Option<Network<'_>> {
    Some(match be16(session, 6)? {
        PPP_IPV4 => Network::Ipv4(session.get(8..)?),
        PPP_IPV6 => Network::Ipv6(session.get(8..)?),
        _ => Network::Other,
    })
}

/// MPLS does not name its payload, so like other routers we go by the IP version's nibble.
#[inline]
fn mpls(mut stack: &[u8]) -> Option<Network<'_>> {
    for _ in 0..MAX_LABELS {
        let (label, rest) = stack.split_first_chunk::<4>()?;
        stack = rest;
        if label[2] & 1 == 1 {
            return Some(match rest.first().map(|byte| byte >> 4) {
                Some(4) => Network::Ipv4(rest),
                Some(6) => Network::Ipv6(rest),
                _ => Network::Other,
            });
        }
    }
    None
}

#[inline(always)]
fn ipv4<const V: usize>(packet: &[u8], key: &mut Key<V>) -> Option<u32> {
    let header = packet.first_chunk::<20>()?;
    if !(0x45..=0x4f).contains(&header[0]) {
        return None;
    }
    // The total length keeps a short frame's padding from being read as ports.
    let total_len = usize::from(be16(header, 2)?).min(packet.len());
    let payload = packet.get(usize::from(header[0] & 0xf) * 4..total_len)?;
    let addresses = put_ipv4(header, key);
    let is_later_fragment = is_ipv4_fragment(header);
    transport(header[9], (!is_later_fragment).then_some(payload), key)?;
    Some(connection(addresses, key))
}

#[inline(always)]
fn ipv6<const V: usize>(packet: &[u8], key: &mut Key<V>) -> Option<u32> {
    let (header, rest) = packet.split_first_chunk::<40>()?;
    if header[0] >> 4 != 6 {
        return None;
    }
    let addresses = put_ipv6(header, key);
    let payload = rest.get(..usize::from(be16(header, 4)?).min(rest.len()))?;
    extensions(header[6], payload, key)?;
    Some(connection(addresses, key))
}

#[inline(always)]
fn extensions<const V: usize>(mut next: u8, mut payload: &[u8], key: &mut Key<V>) -> Option<()> {
    for _ in 0..=MAX_EXTENSIONS {
        if !EXTENSIONS.contains(&next) {
            return transport(next, Some(payload), key);
        }
        let extension = payload.first_chunk::<8>()?;
        let len = match next {
            FRAGMENT if be16(extension, 2)? >> 3 != 0 => return later_fragment(extension[0], key),
            FRAGMENT => 8,
            AUTHENTICATION => (usize::from(extension[1]) + 2) * 4,
            _ => (usize::from(extension[1]) + 1) * 8,
        };
        (next, payload) = (extension[0], payload.get(len..)?);
    }
    None
}

/// If more extension headers follow, only the first fragment tells the protocol.
#[inline(always)]
fn later_fragment<const V: usize>(next: u8, key: &mut Key<V>) -> Option<()> {
    if EXTENSIONS.contains(&next) {
        return Some(());
    }
    transport(next, None, key)
}

#[inline(always)]
fn transport<const V: usize>(proto: u8, header: Option<&[u8]>, key: &mut Key<V>) -> Option<()> {
    put_proto(proto, key);
    if let (true, Some(header)) = (has_ports(proto), header) {
        put_ports(*header.first_chunk()?, key);
    }
    Some(())
}
