//! A binary min-heap whose entries can be re-keyed and removed by id.

/// Equal keys come out lowest id first.
pub struct Heap<K> {
    entries: Vec<(K, u32)>,
    /// By id, one more than its place. Zero is absent, so ids that never come cost no memory.
    places: Vec<u32>,
}

impl<K: Ord + Copy> Heap<K> {
    /// A heap for ids below `ids`.
    pub fn new(ids: usize) -> Self {
        Self {
            entries: Vec::with_capacity(ids),
            places: vec![0; ids],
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
            0 => {
                self.entries.push((key, id));
                self.entries.len() - 1
            }
            place => place as usize - 1,
        };
        self.settle(place, (key, id));
    }

    #[inline]
    pub fn remove(&mut self, id: u32) {
        let place = std::mem::take(&mut self.places[id as usize]);
        if place != 0
            && let Some(last) = self.entries.pop()
            && last.1 != id
        {
            self.settle(place as usize - 1, last);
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
        self.places[entry.1 as usize] = place as u32 + 1;
    }
}
