//! Searches a trie for a burst's keys.

use std::cmp::Ordering;

use shiftplane_memory::prefetch;

use super::{Body, NONE, Node, NodeId, Trie};
use crate::BURST;
use crate::classify::key::{Key, WORDS};
use crate::classify::rank::{Flows, Hit, Rank};
use crate::places::Places;

/// A trie whose nodes take no more stays in the second-level cache.
const CACHED_BYTES: usize = 384 << 10;
const CACHE_LINE: usize = 64;
/// A path has at most a branch for each byte of a key.
const DEEPEST: usize = 4 * WORDS;

/// The siblings that a search has passed on its way down, and has yet to try.
type Passed = [NodeId; DEEPEST];

impl<const V: usize> Trie<V> {
    /// Offers each key at `places` the rules that it meets.
    #[inline(never)]
    pub fn search<const K: usize>(
        &self,
        keys: &[Key<K>],
        places: Places,
        flows: &Flows,
        hits: &mut [Hit; BURST],
    ) {
        if size_of_val(self.nodes.as_slice()) > CACHED_BYTES {
            self.fetch_paths(keys, places);
        }
        let mut passed = [NONE; DEEPEST];
        for place in places {
            let Some(key) = keys.get(place) else { break };
            self.visit(self.root, key, flows, &mut hits[place], &mut passed);
        }
    }

    /// Takes the keys down their longest prefixes a level at a time, so that their misses overlap.
    #[inline(never)]
    fn fetch_paths<const K: usize>(&self, keys: &[Key<K>], mut places: Places) {
        let mut ids = [self.root; BURST];
        while !places.is_empty() {
            for place in places {
                match (
                    self.node(ids[place]).map(|node| &node.body),
                    keys.get(place),
                ) {
                    (Some(Body::Branch(branch)), Some(key)) => {
                        ids[place] = self.first_child(branch, branch.position.of(key));
                        let child = self.nodes.as_ptr().wrapping_add(ids[place] as usize);
                        for offset in (0..size_of::<Node<V>>()).step_by(CACHE_LINE) {
                            prefetch(child.wrapping_byte_add(offset));
                        }
                    }
                    _ => places.remove(place),
                }
            }
        }
    }

    /// Searches a node and its later siblings.
    #[inline(always)]
    fn visit<const K: usize>(
        &self,
        mut id: NodeId,
        key: &Key<K>,
        flows: &Flows,
        best: &mut Hit,
        passed: &mut Passed,
    ) {
        let mut depth = 0;
        loop {
            while let Some(node) = self.node(id) {
                id = node.next;
                if node.top < best.rank.coarse {
                    if node.lead.is_ge() {
                        break;
                    }
                    continue;
                }
                if !key.meets(&node.guard.mask, &node.guard.value) {
                    continue;
                }
                match &node.body {
                    Body::Branch(branch) => {
                        if node.lead == Ordering::Less {
                            // A better rule lies further on, and may spare us this branch.
                            self.visit_aside(std::mem::replace(&mut id, NONE), key, flows, best);
                            if node.top < best.rank.coarse {
                                break;
                            }
                        }
                        if id != NONE {
                            passed[depth % DEEPEST] = id;
                            depth += 1;
                        }
                        id = self.first_child(branch, branch.position.of(key));
                    }
                    Body::Rule(leaf) if leaf.ranges.contain(key) => {
                        let (coarse, fine, flow) = (node.top, node.fine_rank, leaf.flow);
                        flows.offer(
                            Hit {
                                rank: Rank { coarse, fine },
                                flow,
                            },
                            best,
                        );
                        if node.lead.is_gt() {
                            break;
                        }
                    }
                    Body::Rule(_) => {}
                }
            }
            let Some(above) = depth.checked_sub(1) else {
                return;
            };
            (id, depth) = (passed[above % DEEPEST], above);
        }
    }

    /// It recurses at most once for each prefix of the key.
    #[cold]
    #[inline(never)]
    fn visit_aside<const K: usize>(&self, id: NodeId, key: &Key<K>, flows: &Flows, best: &mut Hit) {
        self.visit(id, key, flows, best, &mut [NONE; DEEPEST]);
    }
}
