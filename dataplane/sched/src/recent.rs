//! A note on each of the last few departures, from which later ones are foretold.

const KEPT: usize = 64;

pub struct Recent {
    notes: [u32; KEPT],
    count: usize,
}

impl Default for Recent {
    fn default() -> Self {
        Self {
            notes: [0; KEPT],
            count: 0,
        }
    }
}

impl Recent {
    #[inline(always)]
    pub fn note(&mut self, value: usize) {
        self.notes[self.count % KEPT] = value as u32;
        self.count = self.count.wrapping_add(1);
    }

    /// The notes since the last call, in no order.
    #[inline(always)]
    pub fn take(&mut self) -> &mut [u32] {
        &mut self.notes[..std::mem::take(&mut self.count).min(KEPT)]
    }
}
