//! Adds rules to a trie and takes them out.
//!
//! A node keeps its id when a branch is put above it or taken away, so its parent's links stand.

use std::cmp::Ordering;

use shiftplane_sched::FlowId;

use super::children::store;
use super::guard::{Guard, Position};
use super::{Body, Branch, Leaf, NONE, Node, NodeId, Trie};
use crate::classify::pattern::Pattern;
use crate::classify::rank::Rank;

/// A branch with more children gets a fan.
const LONGEST_LIST: u32 = 4;

impl<const V: usize> Trie<V> {
    pub fn insert(&mut self, pattern: &Pattern, flow: FlowId, rank: Rank) {
        for rule in rules(pattern, flow, rank) {
            let new = store(&mut self.nodes, &mut self.free_nodes, rule);
            match self.root {
                NONE => (self.root, self[new].lead) = (new, Ordering::Greater),
                root => self.insert_below(root, new),
            }
        }
    }

    pub fn remove(&mut self, pattern: &Pattern, flow: FlowId, rank: Rank) {
        for rule in rules(pattern, flow, rank) {
            match self.node(self.root) {
                Some(root) if root.is(&rule) => *self = Self::new(),
                Some(_) => self.remove_below(self.root, &rule),
                None => {}
            }
        }
    }

    fn insert_below(&mut self, id: NodeId, new: NodeId) {
        let position = self[id].guard.first_difference(&self[new].guard);
        let mut branch = match self[id].body {
            Body::Branch(branch) if branch.position <= position => branch,
            _ => self.push_down(id, position),
        };
        self[id].top = self[id].top.max(self[new].top);
        if branch.position != Position::END
            && let Some(child) = self.child_like(&branch, &self[new])
        {
            self[id].body = Body::Branch(branch);
            let top = self[child].top;
            self.insert_below(child, new);
            if self[child].top != top {
                self.mark_leaders(&branch, self[new].guard.label(branch.position));
            }
            return;
        }
        if branch.children == LONGEST_LIST && !branch.has_fan && branch.position != Position::END {
            self.add_fan(&mut branch);
        }
        self.link(&mut branch, new);
        self[id].body = Body::Branch(branch);
    }

    fn remove_below(&mut self, id: NodeId, rule: &Node<V>) {
        let Body::Branch(mut branch) = self[id].body else {
            return;
        };
        let Some(child) = self.child_like(&branch, rule) else {
            return;
        };
        if self[child].is(rule) {
            self.unlink(&mut branch, child);
            self[id].body = Body::Branch(branch);
        } else {
            self.remove_below(child, rule);
        }
        self.mark_leaders(&branch, rule.guard.label(branch.position));
        if branch.children == 1 {
            self.pull_up(id, &branch);
        } else if self[id].top == rule.top {
            self[id].top = self.top_below(&branch, rule.top);
        }
    }

    /// Makes a node the only child of a new branch, which takes its place.
    fn push_down(&mut self, id: NodeId, position: Position) -> Branch {
        let child = Node {
            next: NONE,
            lead: Ordering::Greater,
            ..self[id]
        };
        self[id].guard = child.guard.before(position);
        Branch {
            position,
            has_fan: false,
            start: store(&mut self.nodes, &mut self.free_nodes, child),
            children: 1,
        }
    }

    /// Puts a branch's only child in its place.
    fn pull_up(&mut self, id: NodeId, branch: &Branch) {
        let child = self.children(branch).next().expect("it has one child");
        self[id] = Node {
            next: self[id].next,
            lead: self[id].lead,
            ..self[child]
        };
        self.free_nodes.push(child);
        if branch.has_fan {
            self.free_fans.push(branch.start);
        }
    }
}

fn rules<const V: usize>(
    pattern: &Pattern,
    flow: FlowId,
    rank: Rank,
) -> impl Iterator<Item = Node<V>> {
    pattern.values().map(move |value| Node {
        top: rank.coarse,
        next: NONE,
        lead: Ordering::Less,
        fine_rank: rank.fine,
        body: Body::Rule(Leaf {
            flow,

            ranges: pattern.ranges,
        }),
        guard: Guard {
            mask: pattern.mask.first(),
            value: value.first(),
        },
    })
}
