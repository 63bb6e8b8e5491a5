//! Takes a burst's keys through the groups, from the one with the best rule down.

use shiftplane_sched::FlowId;

use super::group::{Group, Rules};
use super::key::{KIND, Key};
use super::rank::{Flows, Hit, Level};
use super::shape::Filter;
use super::table::MatchTable;
use super::trie::Trie;
use crate::places::Places;
use crate::{BEST_EFFORT, BURST};

/// What the port needs to know of a frame's headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class {
    pub flow: FlowId,
    /// A hash that is the same for all frames of one connection.
    pub connection: u32,
}

/// The bits of the [`KIND`] word that all of a burst's frames have, and those that any has.
#[derive(Clone, Copy)]
struct Kinds {
    all: u32,
    any: u32,
}

impl Kinds {
    #[inline(always)]
    fn of<const V: usize>(keys: &[Key<V>]) -> Self {
        let kinds = keys.iter().map(|key| key.word(KIND));
        let (all, any) = kinds.fold((u32::MAX, 0), |(all, any), kind| (all & kind, any | kind));
        Self { all, any }
    }

    #[inline(always)]
    fn all_pass(self, filter: Filter) -> bool {
        filter.passes(self.all) && filter.passes(self.any)
    }

    #[inline(always)]
    fn may_pass(self, filter: Filter) -> bool {
        filter.passes(self.any & filter.value | self.all)
    }
}

struct Search<'a, const V: usize> {
    keys: &'a [Key<V>],
    flows: &'a Flows,
    classes: &'a mut [Class; BURST],
    /// The frames whose flow a later group may still change.
    open: Places,
    /// The open frames that have a flow.
    matched: Places,
    /// Their best hits. Most bursts need none, and are spared clearing them.
    hits: Option<[Hit; BURST]>,
}

/// Writes each key's flow into `classes`, where it is best-effort so far.
#[inline(never)]
pub fn search<const V: usize>(
    groups: &[Group],
    flows: &Flows,
    keys: &[Key<V>],
    classes: &mut [Class; BURST],
) {
    let kinds = Kinds::of(keys);
    let mut search = Search {
        keys,
        flows,
        classes,
        open: Places::first(keys.len()),
        matched: Places::default(),
        hits: None,
    };
    let mut groups = (groups.iter())
        .filter(|group| kinds.may_pass(group.shape.filter))
        .peekable();
    while let Some(group) = groups.next()
        && !search.open.is_empty()
    {
        let (filter, mut places) = (group.shape.filter, search.open);
        if !kinds.all_pass(filter) {
            places = places & Places::of(keys, |key| filter.passes(key.word(KIND)));
        }
        let rival = groups.peek().and_then(|next| next.top);
        match &group.rules {
            Rules::Table(table) => search.in_table(table, places, rival),
            Rules::NarrowTrie(trie) => search.in_trie(trie, places),
            Rules::WideTrie(trie) => search.in_trie(trie, places),
        }
        if rival.is_some() {
            search.settle(rival);
        }
    }
}

impl<const V: usize> Search<'_, V> {
    /// `rival` is the level of the best rule in the groups to come.
    #[inline(always)]
    fn in_table(&mut self, table: &MatchTable, places: Places, rival: Option<Level>) {
        let (contested, fresh) = (places & self.matched, places - self.matched);
        if fresh == Places::first(self.keys.len()) {
            search_all(table, self.keys, self.classes);
        } else if !fresh.is_empty() {
            search_some(table, self.keys, fresh, self.classes);
        }
        if !contested.is_empty() {
            self.contest(table, contested);
        }
        if rival.is_none() {
            return;
        }
        let found = fresh & self.with_flows();
        if Some(table.ranks().0.coarse) > rival {
            self.open = self.open - found;
        } else if !found.is_empty() {
            let hits = self.hits.get_or_insert_with(no_hits);
            for place in found {
                let flow = self.classes[place].flow;
                let rank = table.rank(flow, self.flows);
                hits[place] = Hit { rank, flow };
            }
            self.matched = self.matched | found;
        }
    }

    #[inline(always)]
    fn contest(&mut self, table: &MatchTable, places: Places) {
        let mut challengers = [Class::default(); BURST];
        search_some(table, self.keys, places, &mut challengers);
        let hits = self.hits.get_or_insert_with(no_hits);
        for place in places & Places::of(&challengers, |class| class.flow != BEST_EFFORT) {
            let flow = challengers[place].flow;
            let rank = table.rank(flow, self.flows);
            self.flows.offer(Hit { rank, flow }, &mut hits[place]);
            self.classes[place].flow = hits[place].flow;
        }
    }

    #[inline(always)]
    fn in_trie<const READ: usize>(&mut self, trie: &Trie<READ>, places: Places) {
        if places.is_empty() {
            return;
        }
        let hits = self.hits.get_or_insert_with(no_hits);
        trie.search(self.keys, places, self.flows, hits);
        for place in places {
            self.classes[place].flow = hits[place].flow;
        }
        self.matched = self.open & self.with_flows();
    }

    /// Closes the frames whose hit is above `rival`.
    #[inline(always)]
    fn settle(&mut self, rival: Option<Level>) {
        if let Some(hits) = &self.hits
            && !self.matched.is_empty()
        {
            let settled = Places::of(hits, |hit| Some(hit.rank.coarse) > rival);
            (self.open, self.matched) = (self.open - settled, self.matched - settled);
        }
    }

    #[inline(always)]
    fn with_flows(&self) -> Places {
        let classes = &self.classes[..self.keys.len().min(BURST)];
        Places::of(classes, |class| class.flow != BEST_EFFORT)
    }
}

fn no_hits() -> [Hit; BURST] {
    [Hit::default(); BURST]
}

#[inline(never)]
fn search_all<const V: usize>(table: &MatchTable, keys: &[Key<V>], classes: &mut [Class; BURST]) {
    let places = 0..keys.len().min(BURST);
    table.search(keys, places, |place, flow| {
        classes[place % BURST].flow = flow
    });
}

#[inline(never)]
fn search_some<const V: usize>(
    table: &MatchTable,
    keys: &[Key<V>],
    places: Places,
    classes: &mut [Class; BURST],
) {
    table.search(keys, places, |place, flow| {
        classes[place % BURST].flow = flow
    });
}
