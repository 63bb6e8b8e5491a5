//! The rules of one shape, in a hash table keyed by just the words that its mask touches.

use std::hash::{BuildHasher, Hasher};
use std::hint::black_box;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use shiftplane_sched::FlowId;

use super::key::{Key, WORDS};
use super::pattern::{Pattern, PortRanges, Shape};

/// A table of no more entries stays in the second-level cache.
const CACHED: usize = 8_192;

/// How many frames a rule could match, as `mantissa / 2^halvings`. Less is more specific.
#[derive(Clone, Copy, Default)]
pub struct Breadth {
    pub mantissa: u64,
    pub halvings: u32,
}

/// A rule that a frame meets.
#[derive(Clone, Copy, Default)]
pub struct Hit {
    pub flow: FlowId,
    pub priority: i32,
    pub breadth: Breadth,
}

/// `RANGED` is 1 or 0, so that most entries spend no memory on ranges.
#[derive(Clone, Copy, PartialEq)]
struct Entry<const WIDTH: usize, const RANGED: usize> {
    value: [u64; WIDTH],
    ranges: [PortRanges; RANGED],
    flow: FlowId,
    priority: i32,
}

#[derive(Clone)]
pub struct Entries<const WIDTH: usize, const RANGED: usize> {
    words: [usize; WIDTH],
    mask: [u64; WIDTH],
    fixed_bits: u32,
    hasher: RandomState,
    entries: HashTable<Entry<WIDTH, RANGED>>,
}

#[inline(always)]
fn hash<const WIDTH: usize>(hasher: &RandomState, value: &[u64; WIDTH]) -> u64 {
    let mut hasher = hasher.build_hasher();
    value.iter().for_each(|&word| hasher.write_u64(word));
    hasher.finish()
}

impl<const WIDTH: usize, const RANGED: usize> Entries<WIDTH, RANGED> {
    fn new(shape: &Shape) -> Self {
        let mut by_use: [usize; WORDS] = std::array::from_fn(|word| word);
        by_use.sort_by_key(|&word| shape.mask.0[word] == 0);
        let words: [usize; WIDTH] = std::array::from_fn(|place| by_use[place]);
        Self {
            words,
            mask: words.map(|word| shape.mask.0[word]),
            fixed_bits: shape.fixed_bits,
            hasher: RandomState::default(),
            entries: HashTable::new(),
        }
    }

    #[inline(always)]
    fn masked(&self, key: &Key) -> [u64; WIDTH] {
        std::array::from_fn(|place| key.0[self.words[place] % WORDS] & self.mask[place])
    }

    fn insert(&mut self, pattern: &Pattern, flow: FlowId, priority: i32) {
        for value in &pattern.values {
            let entry = Entry {
                value: self.masked(value),
                ranges: [pattern.ranges; RANGED],
                flow,
                priority,
            };
            let rehash = |entry: &Entry<WIDTH, RANGED>| hash(&self.hasher, &entry.value);
            self.entries.insert_unique(rehash(&entry), entry, rehash);
        }
    }

    fn remove(&mut self, pattern: &Pattern, flow: FlowId) {
        for value in &pattern.values {
            let (value, ranges) = (self.masked(value), [pattern.ranges; RANGED]);
            let found = self
                .entries
                .find_entry(hash(&self.hasher, &value), |entry| {
                    (entry.value, entry.ranges, entry.flow) == (value, ranges, flow)
                });
            if let Ok(found) = found {
                found.remove();
            }
        }
    }

    /// Reads each key's likely entry in a short loop, so that the cache misses overlap.
    #[inline(always)]
    fn preload(&self, keys: &[Option<Key>]) {
        let likely = |key| {
            self.entries
                .iter_hash(hash(&self.hasher, &self.masked(key)))
                .next()
        };
        let entries = keys.iter().flatten().filter_map(likely);
        black_box(entries.fold(0, |bits, entry| bits ^ entry.value[0]));
    }

    #[inline(always)]
    fn search(&self, key: &Key, mut found: impl FnMut(Hit)) {
        let value = self.masked(key);
        for entry in self.entries.iter_hash(hash(&self.hasher, &value)) {
            let same = (0..WIDTH).all(|place| entry.value[place] == value[place]);
            if same && entry.ranges.iter().all(|ranges| ranges.contain(key)) {
                let mantissa = entry
                    .ranges
                    .first()
                    .map_or(1 << 32, |ranges| ranges.breadth());
                found(Hit {
                    flow: entry.flow,
                    priority: entry.priority,
                    breadth: Breadth {
                        mantissa,
                        halvings: self.fixed_bits,
                    },
                });
            }
        }
    }
}

#[derive(Clone)]
enum Layout {
    OneWord(Entries<1, 0>),
    TwoWords(Entries<2, 0>),
    TwoWordsRanged(Entries<2, 1>),
    Wide(Entries<WORDS, 0>),
    WideRanged(Entries<WORDS, 1>),
}

macro_rules! with_entries {
    ($layout:expr, $entries:ident => $work:expr) => {
        match $layout {
            Layout::OneWord($entries) => $work,
            Layout::TwoWords($entries) => $work,
            Layout::TwoWordsRanged($entries) => $work,
            Layout::Wide($entries) => $work,
            Layout::WideRanged($entries) => $work,
        }
    };
}

#[derive(Clone)]
pub struct Table {
    pub shape: Shape,
    layout: Layout,
}

impl Table {
    pub fn new(shape: Shape) -> Self {
        let words = shape.mask.0.iter().filter(|&&word| word != 0).count();
        let layout = match (words, shape.ranged) {
            (..=1, false) => Layout::OneWord(Entries::new(&shape)),
            (2, false) => Layout::TwoWords(Entries::new(&shape)),
            (..=2, true) => Layout::TwoWordsRanged(Entries::new(&shape)),
            (_, false) => Layout::Wide(Entries::new(&shape)),
            (_, true) => Layout::WideRanged(Entries::new(&shape)),
        };
        Self { shape, layout }
    }

    pub fn insert(&mut self, pattern: &Pattern, flow: FlowId, priority: i32) {
        with_entries!(&mut self.layout, entries => entries.insert(pattern, flow, priority));
    }

    pub fn remove(&mut self, pattern: &Pattern, flow: FlowId) {
        with_entries!(&mut self.layout, entries => entries.remove(pattern, flow));
    }

    pub fn is_empty(&self) -> bool {
        with_entries!(&self.layout, entries => entries.entries.is_empty())
    }

    /// Reports every rule that each key meets, with the key's place in `keys`.
    #[inline]
    pub fn search(&self, keys: &[Option<Key>], mut found: impl FnMut(usize, Hit)) {
        with_entries!(&self.layout, entries => {
            if entries.entries.len() > CACHED {
                entries.preload(keys);
            }
            for (place, key) in keys.iter().enumerate() {
                if let Some(key) = key {
                    entries.search(key, |hit| found(place, hit));
                }
            }
        });
    }
}
