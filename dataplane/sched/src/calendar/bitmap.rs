//! Which buckets of a wheel are filled.

const WORD: usize = u64::BITS as usize;
/// The most buckets that a wheel has, and the least.
pub const MOST_BUCKETS: usize = GROUPS * LEAST_BUCKETS;
const GROUPS: usize = 256;
const LEAST_BUCKETS: usize = WORD * WORD;

/// The buckets of a wheel for this many flows. A flow that is filed beyond them is so slow that it
/// seldom comes round, so the heap then has at most one flow to file in eight ticks.
pub fn buckets_for(flows: usize) -> usize {
    (flows.saturating_sub(1) * 8)
        .next_power_of_two()
        .clamp(LEAST_BUCKETS, MOST_BUCKETS)
}

pub struct Bitmap {
    buckets: [u64; MOST_BUCKETS / WORD],
    /// A bit for each word above that may have one set. Searches clear those that do not.
    words: [u64; GROUPS],
    /// The number of buckets, less one.
    mask: usize,
}

impl Bitmap {
    pub fn new(buckets: usize) -> Self {
        Self {
            buckets: [0; _],
            words: [0; _],
            mask: buckets - 1,
        }
    }

    /// Marks a bucket filled, and returns its `content`. That of an empty one is known to be
    /// `empty`, and is not read: it is seldom in the cache, and a write does not wait for it.
    #[inline(always)]
    pub fn fill(&mut self, bucket: usize, content: &u32, empty: &u32) -> u32 {
        let word = bucket % MOST_BUCKETS / WORD;
        let was_filled = self.buckets[word] >> (bucket % WORD) & 1 == 1;
        self.buckets[word] |= 1 << (bucket % WORD);
        self.words[word / WORD] |= 1 << (word % WORD);
        *std::hint::select_unpredictable(was_filled, content, empty)
    }

    #[inline(always)]
    pub fn clear_if(&mut self, bucket: usize, is_empty: bool) {
        self.buckets[bucket % MOST_BUCKETS / WORD] &= !(u64::from(is_empty) << (bucket % WORD));
    }

    /// How far round the wheel the first filled bucket is, counting from `from`.
    #[inline(always)]
    pub fn distance_to_next(&mut self, from: usize) -> Option<usize> {
        match self.buckets[from % MOST_BUCKETS / WORD] >> (from % WORD) {
            0 => Some(self.first_after_word(from / WORD)?.wrapping_sub(from) & self.mask),
            ahead => Some(ahead.trailing_zeros() as usize),
        }
    }

    #[inline]
    fn first_after_word(&mut self, word: usize) -> Option<usize> {
        let last_group = self.mask / LEAST_BUCKETS;
        let (mut group, mut wanted) = (word / WORD, !1 << (word % WORD));
        // The first group comes twice, for the words before `word`.
        for _ in 0..last_group + 2 {
            let mut candidates = self.words[group % GROUPS] & wanted;
            while candidates != 0 {
                let word = group % GROUPS * WORD + candidates.trailing_zeros() as usize % WORD;
                if self.buckets[word] != 0 {
                    return Some(word * WORD + self.buckets[word].trailing_zeros() as usize);
                }
                self.words[group % GROUPS] &= !(1 << (word % WORD));
                candidates &= candidates - 1;
            }
            (group, wanted) = ((group + 1) & last_group, !0);
        }
        None
    }
}
