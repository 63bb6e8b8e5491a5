//! Turns a [`Rule`] into masks and values.

use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::Rule;
use super::key::{self, Field, Key};
use super::rank::Specificity;
use super::shape::Shape;

/// The ports that a rule takes on one side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Ports {
    low: u16,
    high: u16,
}

impl Ports {
    fn of(range: &Option<RangeInclusive<u16>>) -> Self {
        let (low, high) = range
            .clone()
            .map_or((0, u16::MAX), RangeInclusive::into_inner);
        Self { low, high }
    }

    fn count(self) -> u32 {
        u32::from(self.high.saturating_sub(self.low)) + 1
    }

    /// The mask of a block of their number, rounded up to a power of two.
    fn mask(self) -> u16 {
        !(self.count().next_power_of_two() - 1) as u16
    }

    /// The one or two such blocks that they touch.
    fn blocks(self) -> impl Iterator<Item = u16> {
        let (first, last) = (self.low & self.mask(), self.high & self.mask());
        [first, last]
            .into_iter()
            .take(1 + usize::from(first != last))
    }

    #[inline(always)]
    fn contain(self, port: u32) -> bool {
        (self.low <= port as u16) & (port as u16 <= self.high)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortRanges {
    src: Ports,
    dst: Ports,
}

impl PortRanges {
    #[inline(always)]
    pub fn contain<const V: usize>(self, key: &Key<V>) -> bool {
        self.src.contain(key.get(key::SRC_PORT)) & self.dst.contain(key.get(key::DST_PORT))
    }

    fn pairs(self) -> u64 {
        u64::from(self.src.count()) * u64::from(self.dst.count())
    }
}

/// A rule as the tables and the tries file it.
///
/// A range of ports lies within two aligned blocks of its own size, rounded up. It is filed under
/// those as if they were prefixes, so a rule has at most four values.
pub struct Pattern {
    pub mask: Key,
    /// Without the ports.
    value: Key,
    pub ranges: PortRanges,
    /// The bits fixed outside the ports.
    fixed_bits: u32,
    has_prefix: bool,
    has_range: bool,
}

impl Pattern {
    /// `None` for a rule that no frame can meet, because it mixes IPv4 and IPv6.
    pub fn of(rule: &Rule) -> Option<Self> {
        if let (Some(src), Some(dst)) = (rule.src_ip, rule.dst_ip)
            && src.max_prefix_len() != dst.max_prefix_len()
        {
            return None;
        }
        let (src, dst) = (Ports::of(&rule.src_port), Ports::of(&rule.dst_port));
        let mut pattern = Self {
            mask: Key::default(),
            value: Key::default(),
            ranges: PortRanges { src, dst },
            fixed_bits: 0,
            has_prefix: false,
            has_range: false,
        };

        pattern.exact(key::IN_PORT, rule.in_port.map(|port| port.0), None);
        pattern.mac(key::SRC_MAC, rule.src_mac);
        pattern.mac(key::DST_MAC, rule.dst_mac);
        pattern.exact(key::ETHERTYPE, rule.ethertype, Some(key::HAS_ETHERTYPE));
        pattern.exact(key::VLAN, rule.vlan, Some(key::HAS_VLAN));
        pattern.exact(key::PCP, rule.pcp, Some(key::HAS_VLAN));
        pattern.exact(key::INNER_VLAN, rule.inner_vlan, Some(key::HAS_INNER_VLAN));
        pattern.exact(key::DSCP, rule.dscp, Some(key::IS_IP));
        pattern.exact(key::PROTO, rule.proto, Some(key::HAS_PROTO));
        pattern.prefix(key::SRC_IPV6, rule.src_ip);
        pattern.prefix(key::DST_IPV6, rule.dst_ip);
        pattern.ports(key::SRC_PORT, rule.src_port.is_some().then_some(src));
        pattern.ports(key::DST_PORT, rule.dst_port.is_some().then_some(dst));
        Some(pattern)
    }

    pub fn shape(&self) -> Shape {
        Shape::new(self.mask, &self.value, !self.has_prefix && !self.has_range)
    }

    /// The shape of a hash table for just its own prefix lengths, if it has prefixes and no range.
    pub fn shape_of_its_lengths(&self) -> Option<Shape> {
        (self.has_prefix && !self.has_range).then(|| Shape::new(self.mask, &self.value, true))
    }

    pub fn specificity(&self) -> Specificity {
        Specificity::new(self.fixed_bits, self.ranges.pairs())
    }

    pub fn values(&self) -> impl Iterator<Item = Key> {
        self.ranges.src.blocks().flat_map(move |src| {
            self.ranges.dst.blocks().map(move |dst| {
                let mut value = self.value;
                value.put(key::SRC_PORT, src);
                value.put(key::DST_PORT, dst);
                value
            })
        })
    }

    fn flag(&mut self, flag: Field, set: bool) {
        self.mask.put(flag, true);
        self.value.put(flag, set);
    }

    fn exact(&mut self, field: Field, value: Option<impl Into<u32>>, needs: Option<Field>) {
        let Some(value) = value else { return };
        self.mask.put(field, field.all());
        self.value.put(field, value);
        self.fixed_bits += field.bits;
        if let Some(flag) = needs {
            self.flag(flag, true);
        }
    }

    fn mac(&mut self, [first, last]: [Field; 2], mac: Option<[u8; 6]>) {
        let bits = mac.map(|[a, b, c, d, e, f]| u64::from_le_bytes([a, b, c, d, e, f, 0, 0]));
        self.exact(first, bits.map(|bits| bits as u32), Some(key::HAS_MACS));
        self.exact(last, bits.map(|bits| (bits >> first.bits) as u32), None);
    }

    fn prefix(&mut self, fields: [Field; 4], prefix: Option<IpNet>) {
        let Some(prefix) = prefix else { return };
        self.flag(key::IS_IP, true);
        self.flag(key::IS_IPV6, matches!(prefix, IpNet::V6(_)));
        self.fixed_bits += u32::from(prefix.prefix_len());
        self.has_prefix |= ![0, prefix.max_prefix_len()].contains(&prefix.prefix_len());
        match prefix {
            IpNet::V4(net) => {
                self.mask.put(fields[0], net.netmask().to_bits());
                self.value.put(fields[0], net.network().to_bits());
            }
            IpNet::V6(net) => {
                let halves = |bits: u128| [(bits >> 64) as u64, bits as u64];
                self.mask.put_ipv6(fields, halves(net.netmask().to_bits()));
                self.value.put_ipv6(fields, halves(net.network().to_bits()));
            }
        }
    }

    fn ports(&mut self, field: Field, ports: Option<Ports>) {
        let Some(ports) = ports else { return };
        self.flag(key::HAS_PORTS, true);
        self.mask.put(field, ports.mask());
        self.has_range |= ports.low != ports.high;
    }
}

impl Rule {
    /// The header bits that it fixes. A range of n ports leaves log₂ n free.
    pub fn fixed_bits(&self) -> f64 {
        Pattern::of(self).map_or(0.0, |pattern| {
            f64::from(pattern.fixed_bits) + (32.0 - (pattern.ranges.pairs() as f64).log2())
        })
    }
}
