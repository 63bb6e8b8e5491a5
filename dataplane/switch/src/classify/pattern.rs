//! Turns a [`Rule`] into masks and values.

use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::Rule;
use super::key::{self, Field, Key};

/// The ports that a rule takes: source, then destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortRanges([(u16, u16); 2]);

impl PortRanges {
    #[inline]
    pub fn contain(self, key: &Key) -> bool {
        let within = |(low, high), field| (low..=high).contains(&(key.get(field) as u16));
        within(self.0[0], key::SRC_PORT) & within(self.0[1], key::DST_PORT)
    }

    /// How many pairs of ports they take.
    #[inline]
    pub fn breadth(self) -> u64 {
        let count = |(low, high): (u16, u16)| u64::from(high.saturating_sub(low)) + 1;
        count(self.0[0]) * count(self.0[1])
    }
}

/// What the rules in one table have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub mask: Key,
    /// Whether entries keep [`PortRanges`] to check, because the mask does not settle them.
    pub ranged: bool,
    /// The header bits fixed, leaving out any that the ranges fix.
    pub fixed_bits: u32,
}

/// A range of ports lies within two aligned blocks of its own size, rounded up. Filing it under
/// those keeps a rule to one shape and at most four entries.
pub struct Pattern {
    pub shape: Shape,
    pub values: Vec<Key>,
    pub ranges: PortRanges,
}

#[derive(Default)]
struct Masked {
    mask: Key,
    value: Key,
    fixed_bits: u32,
}

impl Masked {
    fn flag(&mut self, flag: Field, set: bool) {
        self.mask.put(flag, true);
        self.value.put(flag, set);
    }

    fn exact(&mut self, field: Field, value: Option<impl Into<u64>>, needs: Option<Field>) {
        let Some(value) = value else { return };
        self.mask.put(field, field.all());
        self.value.put(field, value);
        self.fixed_bits += field.bits;
        if let Some(flag) = needs {
            self.flag(flag, true);
        }
    }

    fn prefix(&mut self, fields: [Field; 3], prefix: Option<IpNet>) {
        let Some(prefix) = prefix else { return };
        self.flag(key::IS_IP, true);
        self.flag(key::IS_IPV6, matches!(prefix, IpNet::V6(_)));
        self.fixed_bits += u32::from(prefix.prefix_len());
        match prefix {
            IpNet::V4(net) => {
                self.mask.put(fields[0], net.netmask().to_bits());
                self.value.put(fields[0], net.network().to_bits());
            }
            IpNet::V6(net) => {
                self.mask.put_ipv6(fields, net.netmask().to_bits());
                self.value.put_ipv6(fields, net.network().to_bits());
            }
        }
    }

    /// Masks the field down to blocks, and returns those that the range touches.
    fn blocks(&mut self, field: Field, range: &Option<RangeInclusive<u16>>) -> Vec<u16> {
        if range.is_some() {
            self.flag(key::HAS_PORTS, true);
        }
        let (low, high) = bounds(range);
        let size = (u32::from(high.saturating_sub(low)) + 1).next_power_of_two();
        let mask = !(size - 1) as u16;
        self.mask.put(field, mask);
        let mut blocks = vec![low & mask, high & mask];
        blocks.dedup();
        blocks
    }
}

fn bounds(range: &Option<RangeInclusive<u16>>) -> (u16, u16) {
    range
        .as_ref()
        .map_or((0, u16::MAX), |range| (*range.start(), *range.end()))
}

fn is_block((low, high): (u16, u16)) -> bool {
    let size = u32::from(high.saturating_sub(low)) + 1;
    low <= high && size.is_power_of_two() && u32::from(low) % size == 0
}

impl Pattern {
    /// `None` for a rule that no frame can meet, because it mixes IPv4 and IPv6.
    pub fn of(rule: &Rule) -> Option<Self> {
        if let (Some(src), Some(dst)) = (rule.src_ip, rule.dst_ip)
            && src.max_prefix_len() != dst.max_prefix_len()
        {
            return None;
        }
        let mut masked = Masked::default();
        masked.exact(key::IN_PORT, rule.in_port.map(|port| port.0), None);
        masked.exact(key::SRC_MAC, rule.src_mac.map(key::mac_bits), None);
        masked.exact(key::DST_MAC, rule.dst_mac.map(key::mac_bits), None);
        masked.exact(key::ETHERTYPE, rule.ethertype, None);
        masked.exact(key::VLAN, rule.vlan, Some(key::HAS_VLAN));
        masked.exact(key::PCP, rule.pcp, Some(key::HAS_VLAN));
        masked.exact(key::INNER_VLAN, rule.inner_vlan, Some(key::HAS_INNER_VLAN));
        masked.exact(key::DSCP, rule.dscp, Some(key::IS_IP));
        masked.exact(key::PROTO, rule.proto, Some(key::HAS_PROTO));
        masked.prefix(key::SRC_IPV6, rule.src_ip);
        masked.prefix(key::DST_IPV6, rule.dst_ip);
        let src_blocks = masked.blocks(key::SRC_PORT, &rule.src_port);
        let dst_blocks = masked.blocks(key::DST_PORT, &rule.dst_port);

        let mut values = Vec::new();
        for &src in &src_blocks {
            for &dst in &dst_blocks {
                let mut value = masked.value;
                value.put(key::SRC_PORT, src);
                value.put(key::DST_PORT, dst);
                values.push(value);
            }
        }
        let ranges = PortRanges([bounds(&rule.src_port), bounds(&rule.dst_port)]);
        let ranged = !ranges.0.into_iter().all(is_block);
        let port_bits = if ranged {
            0
        } else {
            32 - ranges.breadth().ilog2()
        };
        let shape = Shape {
            mask: masked.mask,
            ranged,
            fixed_bits: masked.fixed_bits + port_bits,
        };
        Some(Self {
            shape,
            values,
            ranges,
        })
    }
}
