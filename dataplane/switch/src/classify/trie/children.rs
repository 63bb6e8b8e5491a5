//! Keeps a branch's children on their lists, longest prefix first.

use std::iter::successors;
use std::ops::{Index, IndexMut};

use super::guard::{Label, Position};
use super::{Body, Branch, FAN, NONE, Node, NodeId, Trie};
use crate::classify::rank::Level;

impl<const V: usize> Trie<V> {
    pub(super) fn add_fan(&mut self, branch: &mut Branch) {
        let children: Vec<_> = self.children(branch).collect();
        branch.start = store(&mut self.fans, &mut self.free_fans, [NONE; FAN]);
        (branch.has_fan, branch.children) = (true, 0);
        for child in children {
            self.link(branch, child);
        }
    }

    /// Puts a child on each of its lists, after the longer prefixes.
    pub(super) fn link(&mut self, branch: &mut Branch, child: NodeId) {
        let label = self[child].guard.label(branch.position);
        for byte in lists(branch, label) {
            let is_longer = |id| self[id].guard.label(branch.position).mask > label.mask;
            let (before, after) = self.seek(branch, byte, is_longer);
            // Lists share their tails, so it may be on this one already.
            if after != child {
                self[child].next = after;
                *self.link_after(branch, byte, before) = child;
            }
        }
        branch.children += 1;
        self.mark_leaders(branch, label);
    }

    pub(super) fn unlink(&mut self, branch: &mut Branch, child: NodeId) {
        for byte in lists(branch, self[child].guard.label(branch.position)) {
            let (before, found) = self.seek(branch, byte, |id| id != child);
            if found == child {
                *self.link_after(branch, byte, before) = self[child].next;
            }
        }
        branch.children -= 1;
        self.free_nodes.push(child);
    }

    /// Sets [`Node::lead`] on the lists that hold a child with this label.
    pub(super) fn mark_leaders(&mut self, branch: &Branch, label: Label) {
        // Rules with one guard may be many, so they are left unmarked.
        if branch.position == Position::END {
            return;
        }
        for byte in lists(branch, label) {
            self.mark_list(self.first_child(branch, byte));
        }
    }

    /// Returns the best level on the list.
    fn mark_list(&mut self, id: NodeId) -> Level {
        if id == NONE {
            return Level::default();
        }
        let later = self.mark_list(self[id].next);
        self[id].lead = self[id].top.cmp(&later);
        later.max(self[id].top)
    }

    /// The last node of a byte's list that `passes`, and the first that does not.
    fn seek(&self, branch: &Branch, byte: u8, passes: impl Fn(NodeId) -> bool) -> (NodeId, NodeId) {
        let (mut before, mut id) = (NONE, self.first_child(branch, byte));
        while id != NONE && passes(id) {
            (before, id) = (id, self[id].next);
        }
        (before, id)
    }

    fn link_after<'a>(
        &'a mut self,
        branch: &'a mut Branch,
        byte: u8,
        id: NodeId,
    ) -> &'a mut NodeId {
        match id {
            NONE if branch.has_fan => &mut self.fans[branch.start as usize][usize::from(byte)],
            NONE => &mut branch.start,
            _ => &mut self[id].next,
        }
    }

    /// The child that is `rule`, or that it belongs below.
    pub(super) fn child_like(&self, branch: &Branch, rule: &Node<V>) -> Option<NodeId> {
        let label = rule.guard.label(branch.position);
        self.list(branch, label.value)
            .find(|&id| match branch.position {
                Position::END => self[id].is(rule),
                position => self[id].guard.label(position) == label,
            })
    }

    /// The best level among a branch's children, which is known to be at most `most`.
    pub(super) fn top_below(&self, branch: &Branch, most: Level) -> Level {
        let mut top = Level::default();
        for child in self.children(branch) {
            top = top.max(self[child].top);
            if top == most {
                break;
            }
        }
        top
    }

    pub(super) fn children(&self, branch: &Branch) -> impl Iterator<Item = NodeId> {
        lists(branch, Label { mask: 0, value: 0 }).flat_map(move |byte| {
            // A child is taken from the first of its lists.
            self.list(branch, byte).take_while(move |&id| {
                !branch.has_fan || self[id].guard.label(branch.position).value == byte
            })
        })
    }

    fn list(&self, branch: &Branch, byte: u8) -> impl Iterator<Item = NodeId> {
        let some = |id| (id != NONE).then_some(id);
        successors(some(self.first_child(branch, byte)), move |&id| {
            some(self[id].next)
        })
    }
}

/// A byte for each of the branch's lists on which a child with this label belongs.
fn lists(branch: &Branch, label: Label) -> impl Iterator<Item = u8> + use<> {
    label.bytes().take(if branch.has_fan { 256 } else { 1 })
}

pub fn store<T>(items: &mut Vec<T>, free: &mut Vec<u32>, item: T) -> u32 {
    if let Some(id) = free.pop() {
        items[id as usize] = item;
        return id;
    }
    items.push(item);
    items.len() as u32 - 1
}

impl<const V: usize> Node<V> {
    pub(super) fn is(&self, rule: &Self) -> bool {
        matches!((self.body, rule.body), (Body::Rule(own), Body::Rule(other)) if own == other)
            && self.guard.first_difference(&rule.guard) == Position::END
    }
}

impl<const V: usize> Index<NodeId> for Trie<V> {
    type Output = Node<V>;

    fn index(&self, id: NodeId) -> &Node<V> {
        &self.nodes[id as usize]
    }
}

impl<const V: usize> IndexMut<NodeId> for Trie<V> {
    fn index_mut(&mut self, id: NodeId) -> &mut Node<V> {
        &mut self.nodes[id as usize]
    }
}
