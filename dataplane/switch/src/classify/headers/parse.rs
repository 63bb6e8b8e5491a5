//! Reads a frame's headers into a [`Key`], and hashes its connection on the way.

use super::fields::{
    AUTHENTICATION, EXTENSIONS, FRAGMENT, connection, has_ports, is_ipv4_fragment, put_ethertype,
    put_ipv4, put_ipv6, put_ports, put_proto, put_stations, put_tag,
};
use super::mpls;
use crate::PortId;
use crate::classify::hash::{finish, fold};
use crate::classify::key::{self, Key};

pub const VLAN_TYPES: [u16; 3] = [0x8100, 0x88a8, 0x9100];
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
const MPLS_TYPES: [u16; 2] = [0x8847, 0x8848];
const PPPOE_SESSION: u16 = 0x8864;
const PPP_IPV4: u16 = 0x0021;
const PPP_IPV6: u16 = 0x0057;

/// These bound the work per frame. What lies past one is not read.
const MAX_TAGS: usize = 4;
const MAX_LABELS: usize = 8;
const MAX_EXTENSIONS: usize = 8;

/// What follows the link layer's headers.
pub enum Network<'a> {
    Ipv4(&'a [u8]),
    Ipv6(&'a [u8]),
    /// What is under the labels, which they do not name.
    Mpls(&'a [u8]),
}

/// Fills an empty key from a frame, and returns its connection's hash.
///
/// It stops at a header that is cut short or makes no sense, and keeps the fields before it.
/// Of a first fragment it reads only what the later ones have too, so that they all get one flow
/// and one hash, and stay in order.
#[cold]
#[inline(never)]
pub fn parse<const V: usize>(frame: &[u8], in_port: PortId, key: &mut Key<V>) -> u32 {
    key.put(key::IN_PORT, in_port.0);
    let addresses = match link_layer(frame, key) {
        Some(Network::Ipv4(packet)) => ipv4(packet, key),
        Some(Network::Ipv6(packet)) => ipv6(packet, key),
        Some(Network::Mpls(payload)) if mpls::is_ipv4(payload) => ipv4(payload, key),
        Some(Network::Mpls(payload)) if mpls::is_ipv6(payload) => ipv6(payload, key),
        _ => None,
    };
    match addresses {
        Some(addresses) => connection(addresses, key),
        None => stations(frame).unwrap_or(0),
    }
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
pub fn link_layer<'a, const V: usize>(frame: &'a [u8], key: &mut Key<V>) -> Option<Network<'a>> {
    let (header, mut rest) = frame.split_first_chunk::<14>()?;
    put_stations(header, key);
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
    put_ethertype(ethertype, key);
    match ethertype {
        IPV4 => Some(Network::Ipv4(rest)),
        IPV6 => Some(Network::Ipv6(rest)),
        PPPOE_SESSION => pppoe(rest),
        _ if MPLS_TYPES.contains(&ethertype) => under_labels(rest).map(Network::Mpls),
        _ => None,
    }
}

#[inline]
fn pppoe(session: &[u8]) -> Option<Network<'_>> {
    Some(match be16(session, 6)? {
        PPP_IPV4 => Network::Ipv4(session.get(8..)?),
        PPP_IPV6 => Network::Ipv6(session.get(8..)?),
        _ => return None,
    })
}

fn under_labels(mut stack: &[u8]) -> Option<&[u8]> {
    for _ in 0..MAX_LABELS {
        let (label, rest) = stack.split_first_chunk::<4>()?;
        stack = rest;
        if label[2] & 1 == 1 {
            return Some(rest);
        }
    }
    None
}

/// Returns the addresses, for [`connection`].
fn ipv4<const V: usize>(packet: &[u8], key: &mut Key<V>) -> Option<u64> {
    let header = ipv4_header(packet)?;
    let addresses = put_ipv4(header, key);
    // The total length keeps a short frame's padding from being read as ports.
    let packet = cut_to(be16(header, 2)?, packet);
    let header_len = usize::from(header[0] & 0xf) * 4;
    let has_transport = header_len >= header.len() && !is_ipv4_fragment(header);
    transport(
        header[9],
        packet.get(header_len..).filter(|_| has_transport),
        key,
    );
    Some(addresses)
}

/// Returns a digest of the addresses, for [`connection`].
fn ipv6<const V: usize>(packet: &[u8], key: &mut Key<V>) -> Option<u64> {
    let header = ipv6_header(packet)?;
    let addresses = put_ipv6(header, key);
    let payload = cut_to(be16(header, 4)?, &packet[header.len()..]);
    if let Some((proto, header)) = after_extensions(header[6], payload) {
        transport(proto, header, key);
    }
    Some(addresses)
}

fn ipv4_header(packet: &[u8]) -> Option<&[u8; 20]> {
    packet.first_chunk().filter(|header| header[0] >> 4 == 4)
}

pub fn ipv6_header(packet: &[u8]) -> Option<&[u8; 40]> {
    packet.first_chunk().filter(|header| header[0] >> 4 == 6)
}

/// A length of zero, which segmentation offload and jumbograms leave, means all of the bytes.
fn cut_to(len: u16, bytes: &[u8]) -> &[u8] {
    bytes
        .get(..len.into())
        .filter(|_| len != 0)
        .unwrap_or(bytes)
}

/// The protocol, and its header if this packet has it.
fn after_extensions(mut next: u8, mut payload: &[u8]) -> Option<(u8, Option<&[u8]>)> {
    for _ in 0..=MAX_EXTENSIONS {
        if !EXTENSIONS.contains(&next) {
            return Some((next, Some(payload)));
        }
        let extension = payload.first_chunk::<8>()?;
        let len = match next {
            // One with no offset and none to follow is a whole packet.
            FRAGMENT if be16(extension, 2)? & 0xfff9 != 0 => {
                return (!EXTENSIONS.contains(&extension[0])).then_some((extension[0], None));
            }
            FRAGMENT => 8,
            AUTHENTICATION => (usize::from(extension[1]) + 2) * 4,
            _ => (usize::from(extension[1]) + 1) * 8,
        };
        (next, payload) = (extension[0], payload.get(len..)?);
    }
    None
}

fn transport<const V: usize>(proto: u8, header: Option<&[u8]>, key: &mut Key<V>) {
    put_proto(proto, key);
    if let Some(ports) = header.and_then(<[u8]>::first_chunk)
        && has_ports(proto)
    {
        put_ports(*ports, key);
    }
}
