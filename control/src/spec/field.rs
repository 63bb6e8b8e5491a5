//! The values that a match's fields take.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::read::suggest;
use crate::units::ParseError;

/// Names for numbers. A number prints as its first name.
pub(super) type Names = &'static [(&'static str, u16)];

#[rustfmt::skip]
pub(super) const ETHERTYPES: Names = &[
    ("ipv4", 0x0800), ("ip", 0x0800), ("arp", 0x0806), ("ipv6", 0x86dd), ("eapol", 0x888e),
    ("lldp", 0x88cc), ("ptp", 0x88f7),
];

#[rustfmt::skip]
pub(super) const PROTOCOLS: Names = &[
    ("icmp", 1), ("igmp", 2), ("tcp", 6), ("udp", 17), ("dccp", 33), ("gre", 47), ("esp", 50),
    ("icmpv6", 58), ("icmp6", 58), ("ipv6-icmp", 58), ("ospf", 89), ("pim", 103), ("vrrp", 112),
    ("l2tp", 115), ("sctp", 132), ("udplite", 136),
];

#[rustfmt::skip]
pub(super) const DSCPS: Names = &[
    ("cs0", 0), ("be", 0), ("df", 0), ("le", 1), ("cs1", 8), ("af11", 10), ("af12", 12),
    ("af13", 14), ("cs2", 16), ("af21", 18), ("af22", 20), ("af23", 22), ("cs3", 24), ("af31", 26),
    ("af32", 28), ("af33", 30), ("cs4", 32), ("af41", 34), ("af42", 36), ("af43", 38), ("cs5", 40),
    ("va", 44), ("ef", 46), ("cs6", 48), ("cs7", 56),
];

/// A number up to `most`: decimal, hexadecimal after `0x`, or one of `names`.
pub(super) fn number(text: &str, most: u16, names: Names) -> Result<u16, ParseError> {
    let word = text.trim().to_ascii_lowercase();
    let value = match (
        names.iter().find(|(name, _)| *name == word),
        word.strip_prefix("0x"),
    ) {
        (Some(&(_, value)), _) => Ok(value),
        (None, Some(hex)) => u16::from_str_radix(hex, 16),
        (None, None) => word.parse(),
    };
    value.ok().filter(|&value| value <= most).ok_or_else(|| {
        let mut cause = format!("is not a number from 0 to {most}");
        if !names.is_empty() {
            let names: Vec<_> = names.iter().map(|(name, _)| *name).collect();
            cause += &format!(" or a known name: {}", suggest(text, &names));
        }
        ParseError::new(text, cause)
    })
}

pub(super) fn show_number(value: u16, names: Names) -> String {
    let named = names.iter().find(|(_, number)| *number == value);
    named.map_or_else(|| value.to_string(), |(name, _)| (*name).to_owned())
}

pub(super) fn ethertype(text: &str) -> Result<u16, ParseError> {
    match number(text, u16::MAX, ETHERTYPES)? {
        0..0x0600 => Err(ParseError::new(
            text,
            "is a length, not a type: write hex as 0x0800",
        )),
        0x8100 | 0x88a8 => Err(ParseError::new(
            text,
            "marks a VLAN tag: match it with `vlan`",
        )),
        value => Ok(value),
    }
}

pub(super) fn port_range(text: &str) -> Result<RangeInclusive<u16>, ParseError> {
    let (low, high) = text.split_once(['-', '\u{2013}']).unwrap_or((text, text));
    match (number(low, u16::MAX, &[]), number(high, u16::MAX, &[])) {
        (Ok(low), Ok(high)) if low <= high => Ok(low..=high),
        (Ok(_), Ok(_)) => Err(ParseError::new(
            text,
            "runs backwards: put the lower port first",
        )),
        _ => Err(ParseError::new(
            text,
            "is not a port up to 65535, or a range like 5004-5100",
        )),
    }
}

pub(super) fn show_port_range(range: &RangeInclusive<u16>) -> String {
    match (range.start(), range.end()) {
        (low, high) if low == high => low.to_string(),
        (low, high) => format!("{low}-{high}"),
    }
}

pub(super) fn prefix(text: &str) -> Result<IpNet, ParseError> {
    let word = text.trim();
    // The standard parser refuses leading zeros, which some tools read as octal.
    let address = word
        .split('/')
        .next()
        .and_then(|address| address.parse::<IpAddr>().ok());
    let net = match address {
        Some(_) if word.contains('/') => word.parse().ok(),
        address => address.map(IpNet::from),
    };
    match net {
        Some(net) if net == net.trunc() => Ok(net),
        Some(net) => {
            let (network, host) = (net.trunc(), net.addr());
            let cause = format!("has host bits set: write {network}, or {host} for the one host");
            Err(ParseError::new(text, cause))
        }
        None => Err(ParseError::new(text, "is not an IP address or prefix")),
    }
}

pub(super) fn show_prefix(net: IpNet) -> String {
    if net.prefix_len() == net.max_prefix_len() {
        net.addr().to_string()
    } else {
        net.to_string()
    }
}

/// Six pairs of hex digits between colons or dashes, or three fours between dots.
pub(crate) fn mac(text: &str) -> Result<[u8; 6], ParseError> {
    let groups: Vec<_> = text.trim().split([':', '-', '.']).collect();
    let is_group = |group: &&str| {
        group.len() * groups.len() == 12 && group.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    match u64::from_str_radix(&groups.concat(), 16).map(u64::to_be_bytes) {
        Ok([_, _, mac @ ..]) if matches!(groups.len(), 3 | 6) && groups.iter().all(is_group) => {
            Ok(mac)
        }
        _ => Err(ParseError::new(
            text,
            "is not a MAC address like 02:00:5e:10:00:01",
        )),
    }
}

pub(crate) fn show_mac(mac: [u8; 6]) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}
