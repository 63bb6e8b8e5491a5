//! The header fields that rules can test, packed into words.
//!
//! An IPv4 five-tuple fills only the first two, which keeps the commonest tables small.

pub const WORDS: usize = 8;

/// A run of bits in a [`Key`].
#[derive(Clone, Copy)]
pub struct Field {
    word: usize,
    shift: u32,
    pub bits: u32,
}

const fn field(word: usize, shift: u32, bits: u32) -> Field {
    Field { word, shift, bits }
}

/// An IPv4 address, or the first 32 bits of an IPv6 one.
pub const SRC_IP: Field = field(0, 32, 32);
pub const DST_IP: Field = field(0, 0, 32);
pub const DST_PORT: Field = field(1, 0, 16);
pub const SRC_PORT: Field = field(1, 16, 16);
pub const PROTO: Field = field(1, 32, 8);
pub const DSCP: Field = field(1, 40, 6);
/// The flags say which fields the frame has, so that a missing one never reads as zero.
pub const IS_IP: Field = field(1, 48, 1);
pub const IS_IPV6: Field = field(1, 49, 1);
pub const HAS_PROTO: Field = field(1, 50, 1);
pub const HAS_PORTS: Field = field(1, 51, 1);
pub const ETHERTYPE: Field = field(2, 0, 16);
pub const IN_PORT: Field = field(2, 16, 16);
pub const VLAN: Field = field(2, 32, 12);
pub const PCP: Field = field(2, 44, 3);
pub const HAS_VLAN: Field = field(2, 47, 1);
pub const INNER_VLAN: Field = field(2, 48, 12);
pub const HAS_INNER_VLAN: Field = field(2, 60, 1);
pub const SRC_MAC: Field = field(3, 0, 48);
pub const DST_MAC: Field = field(4, 0, 48);
/// An IPv6 address's bits, from the most significant.
pub const SRC_IPV6: [Field; 3] = [SRC_IP, field(5, 32, 32), field(6, 0, 64)];
pub const DST_IPV6: [Field; 3] = [DST_IP, field(5, 0, 32), field(7, 0, 64)];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Key(pub [u64; WORDS]);

impl Field {
    #[inline]
    pub const fn all(self) -> u64 {
        u64::MAX >> (u64::BITS - self.bits)
    }
}

impl Key {
    /// Fills a field that is still zero. Bits of `value` beyond its width are ignored.
    #[inline(always)]
    pub fn put(&mut self, field: Field, value: impl Into<u64>) {
        self.0[field.word] |= (value.into() & field.all()) << field.shift;
    }

    #[inline(always)]
    pub fn put_ipv6(&mut self, [high, middle, low]: [Field; 3], address: u128) {
        self.put(high, (address >> 96) as u64);
        self.put(middle, (address >> 64) as u64);
        self.put(low, address as u64);
    }

    #[inline]
    pub fn get(&self, field: Field) -> u64 {
        self.0[field.word] >> field.shift & field.all()
    }
}

#[inline]
pub fn mac_bits([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}
