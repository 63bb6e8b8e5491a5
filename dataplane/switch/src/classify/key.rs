//! The header fields that rules can test, packed into 32-bit words.

use wide::u32x4;

/// The vectors in a key that holds an IPv4 five-tuple, the DSCP and the outer VLAN.
pub const NARROW: usize = 1;
/// The vectors in a key that holds every field.
pub const WIDE: usize = 4;
pub const WORDS: usize = 4 * WIDE;

/// A run of bits in a [`Key`].
#[derive(Clone, Copy)]
pub struct Field {
    pub word: usize,
    shift: u32,
    pub bits: u32,
}

const fn field(word: usize, shift: u32, bits: u32) -> Field {
    Field { word, shift, bits }
}

/// An IPv4 address, or the first 32 bits of an IPv6 one.
pub const DST_IP: Field = field(0, 0, 32);
pub const SRC_IP: Field = field(1, 0, 32);
pub const DST_PORT: Field = field(2, 0, 16);
pub const SRC_PORT: Field = field(2, 16, 16);
/// Both ports, as they lie in the frame.
pub const PORTS: Field = field(2, 0, 32);

/// The word that says what kind of frame it is.
pub const KIND: usize = 3;
pub const PROTO: Field = field(KIND, 0, 8);
pub const DSCP: Field = field(KIND, 8, 6);
pub const VLAN: Field = field(KIND, 14, 12);
/// The flags say which fields the frame has, so that a missing one never reads as zero.
pub const FLAGS: Field = field(KIND, 26, 6);
pub const HAS_MACS: Field = field(KIND, 26, 1);
pub const HAS_VLAN: Field = field(KIND, 27, 1);
pub const IS_IP: Field = field(KIND, 28, 1);
pub const IS_IPV6: Field = field(KIND, 29, 1);
pub const HAS_PROTO: Field = field(KIND, 30, 1);
pub const HAS_PORTS: Field = field(KIND, 31, 1);

/// An IPv6 address's words, from the most significant.
pub const DST_IPV6: [Field; 4] = [DST_IP, field(6, 0, 32), field(5, 0, 32), field(4, 0, 32)];
pub const SRC_IPV6: [Field; 4] = [SRC_IP, field(7, 0, 32), field(9, 0, 32), field(8, 0, 32)];
pub const ETHERTYPE: Field = field(10, 0, 16);
pub const IN_PORT: Field = field(10, 16, 16);
pub const INNER_VLAN: Field = field(11, 0, 12);
pub const HAS_INNER_VLAN: Field = field(11, 12, 1);
pub const PCP: Field = field(11, 13, 3);
pub const HAS_ETHERTYPE: Field = field(11, 16, 1);
/// Both MAC addresses, as they lie in the frame.
pub const MACS: [Field; 3] = [field(12, 0, 32), field(13, 0, 32), field(14, 0, 32)];
pub const DST_MAC: [Field; 2] = [MACS[0], field(13, 0, 16)];
pub const SRC_MAC: [Field; 2] = [field(13, 16, 16), MACS[2]];

/// The first `4 * VECTORS` words of a frame's fields, or of a rule's masks or values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(align(16))]
pub struct Key<const VECTORS: usize = WIDE>([[u32; 4]; VECTORS]);

impl Field {
    #[inline]
    pub const fn all(self) -> u32 {
        u32::MAX >> (u32::BITS - self.bits)
    }

    /// Its bits within its word.
    #[inline]
    pub const fn mask(self) -> u32 {
        self.all() << self.shift
    }
}

impl<const VECTORS: usize> Default for Key<VECTORS> {
    #[inline(always)]
    fn default() -> Self {
        Self([[0; 4]; VECTORS])
    }
}

impl<const VECTORS: usize> Key<VECTORS> {
    /// Fills a field that is still zero. Bits of `value` beyond its width are ignored, and so is
    /// a field that this key is too narrow for.
    #[inline(always)]
    pub fn put(&mut self, field: Field, value: impl Into<u32>) {
        if let Some(word) = self.words_mut().get_mut(field.word) {
            *word |= (value.into() & field.all()) << field.shift;
        }
    }

    #[inline(always)]
    pub fn put_ipv6(&mut self, [a, b, c, d]: [Field; 4], [high, low]: [u64; 2]) {
        self.put(a, (high >> 32) as u32);
        self.put(b, high as u32);
        self.put(c, (low >> 32) as u32);
        self.put(d, low as u32);
    }

    #[inline(always)]
    pub fn get(&self, field: Field) -> u32 {
        self.word(field.word) >> field.shift & field.all()
    }

    #[inline(always)]
    pub fn word(&self, word: usize) -> u32 {
        self.0.as_flattened()[word % (4 * VECTORS)]
    }

    #[inline(always)]
    pub fn byte(&self, offset: usize) -> u8 {
        let bytes: &[u8] = wide::bytemuck::cast_slice(&self.0);
        bytes[offset % size_of::<Self>()]
    }

    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u32] {
        self.0.as_flattened_mut()
    }

    /// Whether it has `value` in the bits of `mask`.
    #[inline(always)]
    pub fn meets<const READ: usize>(&self, mask: &Key<READ>, value: &Key<READ>) -> bool {
        let mut differing = u32x4::ZERO;
        for ((own, mask), value) in self.0.iter().zip(&mask.0).zip(&value.0) {
            differing |=
                u32x4::from_array(*own) & u32x4::from_array(*mask) ^ u32x4::from_array(*value);
        }
        differing == u32x4::ZERO
    }
}

impl Key {
    pub fn is_narrow(&self) -> bool {
        self.0[NARROW..] == [[0; 4]; WIDE - NARROW]
    }

    pub fn first<const VECTORS: usize>(&self) -> Key<VECTORS> {
        Key(std::array::from_fn(|vector| self.0[vector]))
    }
}
