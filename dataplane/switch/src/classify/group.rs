//! The rules of one shape, in the structure that suits them.

use shiftplane_sched::FlowId;

use super::key::{NARROW, WIDE};
use super::pattern::Pattern;
use super::rank::{Flows, Level, Rank};
use super::shape::Shape;
use super::table::MatchTable;
use super::trie::Trie;

#[derive(Clone)]
pub enum Rules {
    Table(Box<MatchTable>),
    NarrowTrie(Trie<NARROW>),
    WideTrie(Trie<WIDE>),
}

#[derive(Clone)]
pub struct Group {
    pub shape: Shape,
    /// The level of its best rule, or `None` once it is empty.
    pub top: Option<Level>,
    pub rules: Rules,
}

impl Group {
    /// An empty group for rules like `pattern`.
    pub fn new(shape: Shape, pattern: &Pattern) -> Self {
        let rules = if shape.is_exact {
            Rules::Table(Box::new(MatchTable::new(
                &shape.mask,
                pattern.specificity(),
            )))
        } else if shape.is_narrow() {
            Rules::NarrowTrie(Trie::new())
        } else {
            Rules::WideTrie(Trie::new())
        };
        Self {
            shape,
            top: None,
            rules,
        }
    }

    pub fn insert(&mut self, pattern: &Pattern, flow: FlowId, flows: &Flows) {
        let rank = Rank::new(flows.priority(flow), pattern.specificity());
        match &mut self.rules {
            Rules::Table(table) => pattern
                .values()
                .for_each(|value| table.insert(&value, flow, flows)),
            Rules::NarrowTrie(trie) => trie.insert(pattern, flow, rank),
            Rules::WideTrie(trie) => trie.insert(pattern, flow, rank),
        }
        self.top = self.top.max(Some(rank.coarse));
    }

    pub fn remove(&mut self, pattern: &Pattern, flow: FlowId, flows: &Flows) {
        let rank = Rank::new(flows.priority(flow), pattern.specificity());
        self.top = match &mut self.rules {
            Rules::Table(table) => {
                pattern
                    .values()
                    .for_each(|value| table.remove(&value, flow, flows));
                (!table.is_empty()).then(|| table.ranks().1.coarse)
            }
            Rules::NarrowTrie(trie) => {
                trie.remove(pattern, flow, rank);
                trie.top()
            }
            Rules::WideTrie(trie) => {
                trie.remove(pattern, flow, rank);
                trie.top()
            }
        };
    }
}
