//! What a set of rules costs a frame, counted without building their tables.

use foldhash::HashMap;

use super::Rule;
use super::headers::WITH_PORTS;
use super::key::{self, Field, Key};
use super::pattern::Pattern;
use super::shape::Shape;

/// A walk down a trie takes about as long as this many hash look-ups.
const TRIE: usize = 4;

/// The fields that can be prefixes, in the order that a trie reads them.
const PREFIXES: [&[Field]; 4] = [
    &key::DST_IPV6,
    &key::SRC_IPV6,
    &[key::SRC_PORT],
    &[key::DST_PORT],
];

/// Counts the look-ups that a port's matches cost its dearest frame.
#[derive(Clone, Debug, Default)]
pub struct MatchCost {
    shapes: HashMap<Shape, Tally>,
}

#[derive(Clone, Debug, Default)]
struct Tally {
    rules: usize,
    /// For each of [`PREFIXES`], how many of a trie's rules have each length.
    lengths: [Vec<usize>; 4],
}

/// What a rule has that no other does.
#[derive(PartialEq, Eq)]
pub enum Novelty {
    None,
    Length,
    Shape,
}

impl MatchCost {
    /// A port whose frames can cost more look-ups than this is slow: they take about twice as long as
    /// all the rest of a packet's way through the switch.
    pub const SLOW: usize = 24;

    /// Counts a rule, and says whether it brings a new set of fields or a new length.
    pub fn add(&mut self, rule: &Rule) -> bool {
        Pattern::of(rule)
            .is_some_and(|pattern| self.add_pattern(&pattern, pattern.shape()) != Novelty::None)
    }

    /// Takes out a rule that was added.
    pub fn remove(&mut self, rule: &Rule) {
        if let Some(pattern) = Pattern::of(rule) {
            self.remove_pattern(&pattern, pattern.shape());
        }
    }

    /// The most hash look-ups that a frame can cost, with a trie counted as those that take as long.
    pub fn lookups(&self) -> usize {
        let cost_of = |kind| {
            let shapes = self.shapes.iter();
            let searched = shapes.filter(|(shape, _)| shape.filter.passes(kind));
            searched
                .map(|(shape, tally)| {
                    if shape.is_exact {
                        1
                    } else {
                        tally.trie_lookups()
                    }
                })
                .sum()
        };
        dearest_kinds().map(cost_of).max().unwrap_or(0)
    }

    pub(super) fn add_pattern(&mut self, pattern: &Pattern, shape: Shape) -> Novelty {
        let tally = self.shapes.entry(shape).or_default();
        let mut novelty = Novelty::None;
        if !shape.is_exact {
            for (counts, length) in tally.lengths.iter_mut().zip(lengths(&pattern.mask)) {
                counts.resize(counts.len().max(length + 1), 0);
                counts[length] += 1;
                if counts[length] == 1 {
                    novelty = Novelty::Length;
                }
            }
        }
        tally.rules += 1;
        if tally.rules == 1 {
            Novelty::Shape
        } else {
            novelty
        }
    }

    pub(super) fn remove_pattern(&mut self, pattern: &Pattern, shape: Shape) {
        let Some(tally) = self.shapes.get_mut(&shape) else {
            return;
        };
        for (counts, length) in tally.lengths.iter_mut().zip(lengths(&pattern.mask)) {
            if let Some(count) = counts.get_mut(length) {
                *count = count.saturating_sub(1);
            }
        }
        tally.rules -= 1;
        if tally.rules == 0 {
            self.shapes.remove(&shape);
        }
    }
}

impl Tally {
    /// One walk finds all the prefixes of a field. Each of them may start a walk of the next field.
    fn trie_lookups(&self) -> usize {
        let in_use = |counts: &Vec<usize>| counts.iter().filter(|&&count| count > 0).count();
        let is_read = |counts: &&Vec<usize>| counts.iter().skip(1).any(|&count| count > 0);
        let before_last = self.lengths.iter().filter(is_read).rev().skip(1);
        let walks: usize = before_last.map(in_use).product();
        TRIE + walks.min(self.rules) - 1
    }
}

fn lengths(mask: &Key) -> [usize; 4] {
    let length = |&field| mask.get(field).count_ones() as usize;
    PREFIXES.map(|fields| fields.iter().map(length).sum())
}

/// The kinds of frame that pass the most filters: tagged, and with ports.
fn dearest_kinds() -> impl Iterator<Item = u32> {
    let ipv4 = key::FLAGS.mask() & !key::IS_IPV6.mask();
    [ipv4, key::FLAGS.mask()].into_iter().flat_map(|flags| {
        WITH_PORTS.map(|proto| {
            let mut key = Key::<{ key::NARROW }>::default();
            key.put(key::PROTO, proto);
            flags | key.word(key::KIND)
        })
    })
}
