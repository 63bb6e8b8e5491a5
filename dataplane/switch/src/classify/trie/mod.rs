//! The rules of one shape that name prefixes or ranges, in a compressed trie of bytes.
//!
//! A branch stands at the first byte where its rules differ, and has a child for each prefix of
//! that byte among them. A key's byte leads to the longest such prefix, and each child links to the
//! next shorter. So a search meets only the prefixes that hold the key, longest first, and leaves
//! out those below which no rule could beat the best so far. An edit touches one path.

mod children;
mod edit;
mod guard;
mod search;

use std::cmp::Ordering;

use guard::{Guard, Position};
use shiftplane_sched::FlowId;

use super::key::NARROW;
use super::pattern::PortRanges;
use super::rank::Level;

/// A node's place in [`Trie::nodes`].
type NodeId = u32;
const NONE: NodeId = NodeId::MAX;
/// A cache line more than a byte needs, so that one byte of many fans is not in one cache set.
const FAN: usize = 256 + 16;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Node<const V: usize> {
    /// Of the best rule at or below it.
    top: Level,
    /// The sibling to try after it.
    next: NodeId,
    /// Its top against the best of its later siblings. `Less` promises nothing.
    lead: Ordering,
    /// The rest of a rule's rank.
    fine_rank: u16,
    body: Body,
    guard: Guard<V>,
}

const _: () = assert!(size_of::<Node<NARROW>>() == 64);

#[derive(Clone, Copy)]
enum Body {
    Rule(Leaf),
    Branch(Branch),
}

#[derive(Clone, Copy, PartialEq)]
struct Leaf {
    flow: FlowId,

    ranges: PortRanges,
}

#[derive(Clone, Copy)]
struct Branch {
    position: Position,
    /// A few children are one list for every byte, which saves the memory of a fan.
    has_fan: bool,
    /// Its place in [`Trie::fans`], or else its first child.
    start: u32,
    children: u32,
}

#[derive(Clone)]
pub struct Trie<const V: usize> {
    root: NodeId,
    nodes: Vec<Node<V>>,
    /// The first child for each value of a branch's byte.
    fans: Vec<[NodeId; FAN]>,
    free_nodes: Vec<NodeId>,
    free_fans: Vec<u32>,
}

impl<const V: usize> Trie<V> {
    pub fn new() -> Self {
        Self {
            root: NONE,
            nodes: Vec::new(),
            fans: Vec::new(),
            free_nodes: Vec::new(),
            free_fans: Vec::new(),
        }
    }

    /// The level of its best rule, if it has any.
    pub fn top(&self) -> Option<Level> {
        self.node(self.root).map(|root| root.top)
    }

    #[inline(always)]
    fn node(&self, id: NodeId) -> Option<&Node<V>> {
        self.nodes.get(id as usize)
    }

    #[inline(always)]
    fn first_child(&self, branch: &Branch, byte: u8) -> NodeId {
        if !branch.has_fan {
            return branch.start;
        }
        let fan = self.fans.get(branch.start as usize);
        fan.map_or(NONE, |fan| fan[usize::from(byte)])
    }
}
