//! Adds rules to a trie and takes them out.
//!
//! A node keeps its id when a branch is put above it or taken away, so its parent's links stand.

use std::cmp::Ordering;
use std::iter::successors;
use std::ops::{Index, IndexMut};

use shiftplane_sched::FlowId;

use super::guard::{Guard, Label, Position};
use super::{Body, Branch, FAN, Leaf, NONE, Node, NodeId, Trie};
use crate::classify::pattern::Pattern;
use crate::classify::rank::{Level, Rank};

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

    fn add_fan(&mut self, branch: &mut Branch) {
        let children: Vec<_> = self.children(branch).collect();
        branch.start = store(&mut self.fans, &mut self.free_fans, [NONE; FAN]);
        (branch.has_fan, branch.children) = (true, 0);
        for child in children {
            self.link(branch, child);
        }
    }

    /// Puts a child on each of its lists, after the longer prefixes.
    fn link(&mut self, branch: &mut Branch, child: NodeId) {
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

    fn unlink(&mut self, branch: &mut Branch, child: NodeId) {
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
    fn mark_leaders(&mut self, branch: &Branch, label: Label) {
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
    fn child_like(&self, branch: &Branch, rule: &Node<V>) -> Option<NodeId> {
        let label = rule.guard.label(branch.position);
        self.list(branch, label.value)
            .find(|&id| match branch.position {
                Position::END => self[id].is(rule),
                position => self[id].guard.label(position) == label,
            })
    }

    /// The best level among a branch's children, which is known to be at most `most`.
    fn top_below(&self, branch: &Branch, most: Level) -> Level {
        let mut top = Level::default();
        for child in self.children(branch) {
            top = top.max(self[child].top);
            if top == most {
                break;
            }
        }
        top
    }

    fn children(&self, branch: &Branch) -> impl Iterator<Item = NodeId> {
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

fn store<T>(items: &mut Vec<T>, free: &mut Vec<u32>, item: T) -> u32 {
    if let Some(id) = free.pop() {
        items[id as usize] = item;
        return id;
    }
    items.push(item);
    items.len() as u32 - 1
}

impl<const V: usize> Node<V> {
    fn is(&self, rule: &Self) -> bool {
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
