//! A binary min-heap whose entries can be re-keyed and removed by id.

const ABSENT: u32 = u32::MAX;

/// Equal keys come out lowest id first.
pub struct Heap<K> {
    entries: Vec<(K, u32)>,
    places: Vec<u32>,
}

impl<K: Ord + Copy> Heap<K> {
    /// A heap for ids below `ids`.
    pub fn new(ids: usize) -> Self {
        Self {
            entries: Vec::with_capacity(ids),
            places: vec![ABSENT; ids],
        }
    }

    #[inline]
    pub fn least(&self) -> Option<(K, u32)> {
        self.entries.first().copied()
    }

    /// The ids present, in no order.
    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.entries.iter().map(|&(_, id)| id)
    }

    /// Inserts `id`, or moves it.
    #[inline]
    pub fn set(&mut self, id: u32, key: K) {
        let place = match self.places[id as usize] {
            ABSENT => {
                self.entries.push((key, id));
                self.entries.len() - 1
            }
            place => place as usize,
        };
        self.settle(place, (key, id));
    }

    #[inline]
    pub fn remove(&mut self, id: u32) {
        let place = std::mem::replace(&mut self.places[id as usize], ABSENT);
        if place != ABSENT
            && let Some(last) = self.entries.pop()
            && last.1 != id
        {
            self.settle(place as usize, last);
        }
    }

    /// Fills the gap at `place` with `entry`, moving it up or down to where it belongs.
    fn settle(&mut self, mut place: usize, entry: (K, u32)) {
        while place > 0 && entry < self.entries[(place - 1) / 2] {
            self.put(place, self.entries[(place - 1) / 2]);
            place = (place - 1) / 2;
        }
        while let Some(left) = self.entries.get(2 * place + 1) {
            let right_is_less = self
                .entries
                .get(2 * place + 2)
                .is_some_and(|right| right < left);
            let child = 2 * place + 1 + usize::from(right_is_less);
            if entry < self.entries[child] {
                break;
            }
            self.put(place, self.entries[child]);
            place = child;
        }
        self.put(place, entry);
    }

    fn put(&mut self, place: usize, entry: (K, u32)) {
        self.entries[place] = entry;
        self.places[entry.1 as usize] = place as u32;
    }
}
