//! Rules that all have one mask: one hash look-up finds the best.

mod buckets;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrayvec::ArrayVec;
use shiftplane_sched::FlowId;

use crate::classify::key::{Key, WORDS};
use crate::classify::rank::{Flows, Rank, Specificity};
use crate::{BEST_EFFORT, BURST};
use buckets::Buckets;

type Words = ArrayVec<u32, WORDS>;
/// Sorts the flows that have the same key from the winner down.
type Claim = (Words, Reverse<i32>, Option<Arc<str>>, FlowId);

#[derive(Clone)]
pub struct MatchTable {
    /// The words of a frame's key that these rules read, and their masks.
    reads: ArrayVec<(usize, u32), WORDS>,
    winners: Buckets,
    /// Flows whose match another flow has won. One takes over when that flow goes.
    losers: BTreeSet<Claim>,
    specificity: Specificity,
    /// How many winners have each priority.
    priorities: BTreeMap<i32, usize>,
    /// The least and the greatest of those.
    bounds: (i32, i32),
}

impl MatchTable {
    pub fn new(mask: &Key, specificity: Specificity) -> Self {
        let words = (0..WORDS).map(|word| (word, mask.word(word)));
        let mut reads: ArrayVec<_, WORDS> = words.filter(|&(_, mask)| mask != 0).collect();
        if reads.is_empty() {
            reads.push((0, 0));
        }
        Self {
            winners: Buckets::new(reads.len()),
            reads,
            losers: BTreeSet::new(),
            specificity,
            priorities: BTreeMap::new(),
            bounds: (0, 0),
        }
    }

    pub fn insert(&mut self, value: &Key, flow: FlowId, flows: &Flows) {
        let words = self.words(value);
        let Some(winner) = self.winners.get_mut(&words) else {
            self.winners.insert(&words, flow);
            return self.recount(None, Some(flows.priority(flow)));
        };
        let former = FlowId(*winner);
        let [old, new] = [former, flow].map(|flow| claim(&words, flow, flows));
        if new < old {
            *winner = flow.0;
            self.losers.insert(old);
            self.recount(Some(flows.priority(former)), Some(flows.priority(flow)));
        } else if new > old {
            self.losers.insert(new);
        }
    }

    pub fn remove(&mut self, value: &Key, flow: FlowId, flows: &Flows) {
        let words = self.words(value);
        let Some(winner) = self.winners.get_mut(&words).filter(|id| **id == flow.0) else {
            self.losers.remove(&claim(&words, flow, flows));
            return;
        };
        let first = (words.clone(), Reverse(i32::MAX), None, BEST_EFFORT);
        let next = self.losers.range(first..).next();
        let heir = next.filter(|claim| claim.0 == words).cloned();
        if let Some(heir @ (.., FlowId(id))) = &heir {
            *winner = *id;
            self.losers.remove(heir);
        } else {
            self.winners.remove(&words);
        }
        let heirs_priority = heir.map(|(_, Reverse(priority), ..)| priority);
        self.recount(Some(flows.priority(flow)), heirs_priority);
    }

    pub fn is_empty(&self) -> bool {
        self.priorities.is_empty()
    }

    /// The least and the greatest rank of a hit.
    #[inline]
    pub fn ranks(&self) -> (Rank, Rank) {
        let rank = |priority| Rank::new(priority, self.specificity);
        (rank(self.bounds.0), rank(self.bounds.1))
    }

    #[inline]
    pub fn rank(&self, flow: FlowId, flows: &Flows) -> Rank {
        let (least, greatest) = self.bounds;
        // Reading a flow's own priority may miss the cache.
        let priority = if least == greatest {
            least
        } else {
            flows.priority(flow)
        };
        Rank::new(priority, self.specificity)
    }

    /// Reports the flow of the key at each of `places`, which is best-effort if it has none.
    #[inline(always)]
    pub fn search<const V: usize>(
        &self,
        keys: &[Key<V>],
        places: impl Iterator<Item = usize> + Clone,
        found: impl FnMut(usize, FlowId),
    ) {
        // The loops are unrolled for the widths of an address or a five-tuple, in each family.
        match self.reads.len() {
            1 => self.search_by::<V, 1>(1, keys, places, found),
            2 => self.search_by::<V, 2>(2, keys, places, found),
            3 => self.search_by::<V, 3>(3, keys, places, found),
            4 => self.search_by::<V, 4>(4, keys, places, found),
            9 => self.search_by::<V, 9>(9, keys, places, found),
            width => self.search_by::<V, WORDS>(width, keys, places, found),
        }
    }

    #[inline(always)]
    fn search_by<const V: usize, const MOST: usize>(
        &self,
        width: usize,
        keys: &[Key<V>],
        places: impl Iterator<Item = usize> + Clone,
        mut found: impl FnMut(usize, FlowId),
    ) {
        let reads: [_; MOST] =
            std::array::from_fn(|at| self.reads.get(at).map_or((0, 0), |read| *read));
        let words = |place: usize| {
            let key = keys.get(place)?;
            let mut words = [0; MOST];
            for (word, &(at, mask)) in words.iter_mut().zip(&reads).take(width) {
                *word = key.word(at) & mask;
            }
            Some(words)
        };
        let mut homes = [0; BURST];
        for place in places.clone() {
            let Some(words) = words(place) else { break };
            let home = self.winners.home(&words[..width]);
            self.winners.prefetch(home, width);
            homes[place % BURST] = home as u32;
        }
        for place in places {
            let Some(words) = words(place) else { break };
            let home = homes[place % BURST] as usize;
            found(place, self.winners.get(&words[..width], home));
        }
    }

    fn words(&self, value: &Key) -> Words {
        let read = |&(word, mask): &(usize, u32)| value.word(word) & mask;
        self.reads.iter().map(read).collect()
    }

    fn recount(&mut self, gone: Option<i32>, come: Option<i32>) {
        if let Some(priority) = come {
            *self.priorities.entry(priority).or_default() += 1;
        }
        if let Some(priority) = gone
            && let Some(count) = self.priorities.get_mut(&priority)
        {
            *count -= 1;
            if *count == 0 {
                self.priorities.remove(&priority);
            }
        }
        let mut priorities = self.priorities.keys().copied();
        let least = priorities.next().unwrap_or_default();
        self.bounds = (least, priorities.next_back().unwrap_or(least));
    }
}

fn claim(words: &Words, flow: FlowId, flows: &Flows) -> Claim {
    let name = flows.name(flow).cloned();
    (words.clone(), Reverse(flows.priority(flow)), name, flow)
}
