//! What the rules that are searched together have in common.

use super::key::{self, Key};

/// A test of a frame's [`key::KIND`] word. A frame that fails it needs no look-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Filter {
    pub mask: u32,
    pub value: u32,
}

impl Filter {
    #[inline(always)]
    pub fn passes(self, kind: u32) -> bool {
        kind & self.mask == self.value
    }
}

/// The fields that rules name, whatever their prefix lengths and port ranges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub filter: Filter,
    /// Its rules all have one mask, and share a hash table. Others share a trie.
    pub is_exact: bool,
    /// The bits beyond the filter that each of its rules reads. A trie's has no address or port.
    pub mask: Key,
}

impl Shape {
    pub fn new(mut mask: Key, value: &Key, is_exact: bool) -> Self {
        let mut filtered = key::FLAGS.mask();
        if !is_exact {
            for field in [key::DST_IPV6, key::SRC_IPV6, [key::PORTS; 4]].as_flattened() {
                mask.words_mut()[field.word] = 0;
            }
        } else if value.get(key::HAS_PORTS) != 0 {
            // Few protocols have ports, and without one a bucket of five-tuples is a cache line.
            filtered |= key::PROTO.mask();
        }
        let filter = Filter {
            mask: mask.word(key::KIND) & filtered,
            value: value.word(key::KIND) & filtered,
        };
        mask.words_mut()[key::KIND] &= !filtered;
        Self {
            filter,
            is_exact,
            mask,
        }
    }

    /// Whether a [`key::NARROW`] key holds all that its rules read.
    pub fn is_narrow(&self) -> bool {
        self.mask.is_narrow() && self.filter.value & key::IS_IPV6.mask() == 0
    }
}
