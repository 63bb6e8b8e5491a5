//! The bytes of a key in the order that a trie reads them, and what a node asks of them.

use crate::classify::key::{Key, WORDS};

/// The words that all of a trie's rules read alike come first. Then come the destination, the
/// source and the ports, each from its most significant bit.
const ORDER: [u8; WORDS] = [3, 10, 11, 12, 13, 14, 15, 0, 6, 5, 4, 1, 7, 9, 8, 2];

/// A byte of a key. An earlier one compares as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    order: u8,
    /// Its place in memory.
    offset: u8,
}

impl Position {
    /// After the last byte.
    pub const END: Self = Self {
        order: u8::MAX,
        offset: 0,
    };

    #[inline(always)]
    pub fn of<const V: usize>(self, key: &Key<V>) -> u8 {
        key.byte(self.offset.into())
    }
}

/// What a guard asks of one byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Label {
    pub mask: u8,
    pub value: u8,
}

impl Label {
    /// The bytes that meet it.
    pub fn bytes(self) -> impl Iterator<Item = u8> {
        (self.value..=self.value | !self.mask).filter(move |byte| byte & self.mask == self.value)
    }
}

/// What a key must hold to meet any rule at or below a node.
#[derive(Clone, Copy)]
pub struct Guard<const V: usize> {
    pub mask: Key<V>,
    pub value: Key<V>,
}

impl<const V: usize> Guard<V> {
    pub fn label(&self, position: Position) -> Label {
        Label {
            mask: position.of(&self.mask),
            value: position.of(&self.value),
        }
    }

    /// The first byte of which the two ask different things.
    pub fn first_difference(&self, other: &Self) -> Position {
        let difference = Self::words().find_map(|(order, word)| {
            let differing = self.mask.word(word) ^ other.mask.word(word)
                | self.value.word(word) ^ other.value.word(word);
            let byte = (differing != 0).then(|| differing.leading_zeros() as u8 / 8)?;
            Some(Position {
                order: order + byte,
                offset: 4 * word as u8
                    + u32::from_be_bytes([0, 1, 2, 3]).to_ne_bytes()[usize::from(byte)],
            })
        });
        difference.unwrap_or(Position::END)
    }

    /// What it asks of the bytes before `position`.
    pub fn before(mut self, position: Position) -> Self {
        for (order, word) in Self::words() {
            let bytes = position.order.saturating_sub(order).min(4);
            let kept = !u32::MAX.unbounded_shr(8 * u32::from(bytes));
            self.mask.words_mut()[word] &= kept;
            self.value.words_mut()[word] &= kept;
        }
        self
    }

    /// Each word that it has, after the order of that word's first byte.
    fn words() -> impl Iterator<Item = (u8, usize)> {
        let words = (0..WORDS).map(|place| (4 * place as u8, usize::from(ORDER[place])));
        words.filter(|&(_, word)| word < 4 * V)
    }
}
