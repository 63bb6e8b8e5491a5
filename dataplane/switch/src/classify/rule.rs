//! What a flow matches.

use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::PortId;

/// Header fields that must all hold. A field left out matches anything.
///
/// Two rules are the same match exactly when they are equal, provided that prefixes have no host
/// bits set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rule {
    pub in_port: Option<PortId>,
    pub src_mac: Option<[u8; 6]>,
    pub dst_mac: Option<[u8; 6]>,
    /// The type after any VLAN tags.
    pub ethertype: Option<u16>,
    /// The outer tag's id. An untagged frame matches no `vlan`, not even 0.
    pub vlan: Option<u16>,
    pub inner_vlan: Option<u16>,
    /// The outer tag's priority.
    pub pcp: Option<u8>,
    pub src_ip: Option<IpNet>,
    pub dst_ip: Option<IpNet>,
    pub dscp: Option<u8>,
    /// The protocol after any IPv6 extension headers.
    pub proto: Option<u8>,
    /// Ports are read from TCP, UDP, UDP-Lite, SCTP and DCCP.
    pub src_port: Option<RangeInclusive<u16>>,
    pub dst_port: Option<RangeInclusive<u16>>,
}
