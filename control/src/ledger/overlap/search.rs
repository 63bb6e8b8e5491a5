//! Compares the matches of one level, a pair of shapes at a time.
//!
//! Matches meet only if they agree on the bits that both shapes fix, so each pair is a hash join.

use std::array::from_fn;
use std::cell::{Cell, RefCell};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::index::{Place, Table};
use super::region::{Bits, WORDS};
use crate::Warning;
use crate::ledger::Flow;

/// What it costs to compare two matches in full, where hashing one costs 1.
const COMPARISON: usize = 4;

/// The overlaps of one level.
#[derive(Default)]
pub struct Found<'a> {
    /// The first few pairs of flows.
    pub pairs: Vec<[&'a Arc<Flow>; 2]>,
    /// How many matches partly overlap another.
    pub matches: usize,
    /// The search gave up, so there may be more.
    pub is_partial: bool,
}

/// A table in a search.
pub(super) struct Side<'a> {
    table: &'a Table,
    /// Whether its flows were there before the change.
    stands: bool,
    /// The places that the change takes away.
    leaving: Option<&'a FxHashSet<Place>>,
    /// By place, whether it overlaps another. Empty until one does.
    marks: RefCell<Vec<bool>>,
    marked: Cell<usize>,
}

impl<'a> Side<'a> {
    pub fn arriving(table: &'a Table) -> Self {
        Self {
            table,
            stands: false,
            leaving: None,
            marks: RefCell::default(),
            marked: Cell::new(0),
        }
    }

    pub fn standing(table: &'a Table, leaving: Option<&'a FxHashSet<Place>>) -> Self {
        Self {
            stands: true,
            leaving,
            ..Self::arriving(table)
        }
    }

    fn len(&self) -> usize {
        self.table.len() - self.leaving.map_or(0, FxHashSet::len)
    }

    fn flow(&self, place: Place) -> Option<&'a Arc<Flow>> {
        let stays = self.leaving.is_none_or(|leaving| !leaving.contains(&place));
        self.table.flows[place as usize].as_ref().filter(|_| stays)
    }

    fn is_all_marked(&self) -> bool {
        self.marked.get() == self.len()
    }

    fn is_marked(&self, place: Place) -> bool {
        self.is_all_marked() || self.marks.borrow().get(place as usize) == Some(&true)
    }

    /// Whether it was not marked before.
    fn mark(&self, place: Place) -> bool {
        let is_news = !self.is_marked(place);
        if is_news {
            let mut marks = self.marks.borrow_mut();
            if marks.is_empty() {
                *marks = vec![false; self.table.flows.len()];
            }
            marks[place as usize] = true;
            self.marked.set(self.marked.get() + 1);
        }
        is_news
    }
}

/// A match of the smaller table of a pair. They are sorted by digest, then by first port.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    digest: u64,
    first_port: u16,
    /// The last port of this or any earlier candidate with its digest.
    reach: u16,
    place: Place,
}

pub(super) struct Search<'a, 'b> {
    found: Found<'a>,
    /// The work that may still be done.
    budget: &'b mut usize,
}

impl<'a, 'b> Search<'a, 'b> {
    /// Compares each arriving table with itself, with the others, and with the standing ones,
    /// which come last in `sides`.
    pub fn run(sides: &[Side<'a>], budget: &'b mut usize) -> Found<'a> {
        let found = Found::default();
        let mut search = Self { found, budget };
        let arriving = sides.iter().enumerate().filter(|(_, side)| !side.stands);
        let outcome = arriving
            .flat_map(|(at, side)| sides[at..].iter().map(move |other| (side, other)))
            .try_for_each(|(side, other)| match side.len() <= other.len() {
                true => search.compare(side, other),
                false => search.compare(other, side),
            });
        Found {
            matches: sides.iter().map(|side| side.marked.get()).sum(),
            is_partial: outcome.is_none(),
            ..search.found
        }
    }

    /// `None`, here and below, once the budget is spent.
    fn spend(&mut self, work: usize) -> Option<()> {
        *self.budget = self.budget.checked_sub(work)?;
        Some(())
    }

    fn has_enough_pairs(&self) -> bool {
        self.found.pairs.len() >= Warning::MOST_FLOWS
    }

    fn compare(&mut self, small: &Side<'a>, large: &Side<'a>) -> Option<()> {
        let (few, many) = (small.table, large.table);
        let shapes = [&few.sample.shape, &many.sample.shape];
        if shapes[0].is_wider_than(shapes[1]) || shapes[1].is_wider_than(shapes[0]) {
            return self.spend(1);
        }
        self.spend(COMPARISON)?;
        let common: Bits = from_fn(|word| shapes[0].mask[word] & shapes[1].mask[word]);
        let varied: Bits = from_fn(|word| common[word] & (few.varied[word] | many.varied[word]));
        let always_differ = |word: usize| {
            (few.sample.value[word] ^ many.sample.value[word]) & common[word] & !varied[word] != 0
        };
        let is_known = self.has_enough_pairs() && small.is_all_marked() && large.is_all_marked();
        if is_known || (0..WORDS).any(always_differ) {
            return Some(());
        }

        self.spend(2 * few.flows.len() + many.flows.len())?;
        let mut digests = FxHashSet::with_capacity_and_hasher(few.flows.len(), Default::default());
        digests.extend(few.digests(&varied).map(|(_, digest)| digest));
        let mut probes = (many.digests(&varied))
            .filter(|(_, digest)| digests.contains(digest))
            .peekable();
        if probes.peek().is_none() {
            return Some(());
        }
        self.spend(COMPARISON * few.flows.len())?;
        let range = shapes[0].deciding_range(shapes[1]);
        let candidates = candidates(small, &varied, range);
        // At each digest's first candidate, how many with that digest are not yet marked.
        let mut unmarked = Vec::with_capacity(candidates.len());
        for alike in candidates.chunk_by(|a, b| a.digest == b.digest) {
            let count = alike.iter().filter(|each| !small.is_marked(each.place));
            unmarked.extend(std::iter::repeat_n(count.count(), alike.len()));
        }
        // Then what holds for one of them holds for all, which spares an admission the pass.
        let are_alike = large.stands
            && range.is_none()
            && (0..WORDS).all(|word| common[word] & many.varied[word] == 0);

        for (place, digest) in probes {
            let Some(flow) = large.flow(place) else {
                continue;
            };
            self.spend(COMPARISON)?;
            let region = many.region(place);
            let (first, last) = range.map_or((0, u16::MAX), |side| region.ports(side));
            let start = candidates.partition_point(|each| each.digest < digest);
            let end =
                candidates.partition_point(|each| (each.digest, each.first_port) <= (digest, last));
            let mut overlaps = false;
            for each in (candidates[start..end].iter().rev()).take_while(|each| each.reach >= first)
            {
                self.spend(COMPARISON)?;
                let other = small
                    .flow(each.place)
                    .filter(|other| !Arc::ptr_eq(flow, other));
                let Some(other) = other.filter(|_| region.partly_overlaps(&few.region(each.place)))
                else {
                    continue;
                };
                overlaps = true;
                unmarked[start] -= usize::from(small.mark(each.place));
                large.mark(place);
                self.note([other, flow]);
                if unmarked[start] == 0 && self.has_enough_pairs() {
                    break;
                }
            }
            if are_alike && overlaps && self.has_enough_pairs() {
                large.marked.set(large.len());
                break;
            }
        }
        Some(())
    }

    fn note(&mut self, [a, b]: [&'a Arc<Flow>; 2]) {
        let has = |pair: &[&Arc<Flow>; 2], flow| pair.iter().any(|each| Arc::ptr_eq(each, flow));
        if !self.has_enough_pairs()
            && !(self.found.pairs.iter()).any(|pair| has(pair, a) && has(pair, b))
        {
            self.found.pairs.push([a, b]);
        }
    }
}

fn candidates(side: &Side, mask: &Bits, range: Option<usize>) -> Vec<Candidate> {
    let present = (side.table.digests(mask)).filter(|&(place, _)| side.flow(place).is_some());
    let mut all = Vec::from_iter(present.map(|(place, digest)| {
        let ports = |range| side.table.region(place).ports(range);
        let (first_port, reach) = range.map_or((0, u16::MAX), ports);
        Candidate {
            digest,
            first_port,
            reach,
            place,
        }
    }));
    all.sort_unstable();
    for alike in all.chunk_by_mut(|a, b| a.digest == b.digest) {
        let mut reach = 0;
        for each in alike {
            reach = each.reach.max(reach);
            each.reach = reach;
        }
    }
    all
}
