//! Numbered lists of numbered members, where a member moves from any list to another in O(1).

#[derive(Clone, Copy)]
struct Entry {
    previous: u32,
    next: u32,
}

/// Each list is circular through an anchor. Anchors come first in `entries`, then members.
pub struct Lists {
    entries: Vec<Entry>,
    lists: u32,
}

impl Lists {
    /// With room for `capacity` members, and none yet.
    pub fn new(lists: u32, capacity: usize) -> Self {
        let mut new = Self {
            entries: Vec::with_capacity(lists as usize + capacity),
            lists,
        };
        (0..lists).for_each(|_| new.add_member());
        new
    }

    /// Adds the next member, in no list.
    pub fn add_member(&mut self) {
        let own = self.entries.len() as u32;
        self.entries.push(Entry {
            previous: own,
            next: own,
        });
    }

    pub fn move_to(&mut self, member: u32, list: Option<u32>) {
        let own = self.lists + member;
        let Entry { previous, next } = self.entries[own as usize];
        self.entries[previous as usize].next = next;
        self.entries[next as usize].previous = previous;
        let (previous, next) =
            list.map_or((own, own), |list| (list, self.entries[list as usize].next));
        self.entries[own as usize] = Entry { previous, next };
        self.entries[previous as usize].next = own;
        self.entries[next as usize].previous = own;
    }

    pub fn first(&self, list: u32) -> Option<u32> {
        self.entries[list as usize].next.checked_sub(self.lists)
    }
}
