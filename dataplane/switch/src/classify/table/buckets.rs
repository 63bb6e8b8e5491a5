//! A hash table from a few 32-bit words to a flow, which a burst can prefetch.
//!
//! A bucket has four lanes: a row for each word of their keys, then a row of their flows. So a
//! look-up compares all four at once, and takes the same branches whether it hits or misses.
//! Lanes fill from the first, and a full bucket overflows into the next.

use shiftplane_memory::{Table, prefetch};
use shiftplane_sched::FlowId;
use wide::bytemuck::{cast_slice, cast_slice_mut};
use wide::{u32x4, u32x16};

use crate::BEST_EFFORT;
use crate::classify::hash::{below, fold};
use crate::classify::key::WORDS;

const LANES: usize = 4;
const ROWS_IN_LINE: usize = size_of::<u32x16>() / size_of::<u32x4>();
/// An empty lane's flow, so that a miss reads as best-effort.
const EMPTY: u32 = BEST_EFFORT.0;
/// Doubling from here leaves a large table of 2ⁿ keys just within its load.
const FEWEST_BUCKETS: usize = 7;
/// Up to this size a table is kept half as full, as a full bucket costs a mispredicted branch.
const SPARSE_BYTES: usize = 4 << 20;

type Row = [u32; LANES];

#[derive(Clone)]
pub struct Buckets {
    lines: Table<u32x16>,
    /// The words in a key.
    width: usize,
    count: usize,
    keys: usize,
}

impl Buckets {
    pub fn new(width: usize) -> Self {
        Self::with_count(width, FEWEST_BUCKETS)
    }

    fn with_count(width: usize, count: usize) -> Self {
        let lines = (count * (width + 1)).div_ceil(ROWS_IN_LINE);
        Self {
            lines: Table::filled(lines, u32x16::ZERO),
            width,
            count,
            keys: 0,
        }
    }

    /// The bucket where the search for `key` starts.
    #[inline(always)]
    pub fn home(&self, key: &[u32]) -> usize {
        let word = |at: usize| key.get(at).map_or(0, |&word| u64::from(word));
        let pair = |at| word(at) | word(at + 1) << 32;
        let mut folded = fold(pair(0), pair(2));
        for at in (4..key.len()).step_by(4) {
            folded = fold(folded ^ pair(at), pair(at + 2));
        }
        below(self.count, folded)
    }

    #[inline(always)]
    pub fn prefetch(&self, bucket: usize, width: usize) {
        let rows = self.lines.as_ptr().cast::<u32x4>();
        let first = rows.wrapping_add(bucket * (width + 1));
        for row in (0..=width).step_by(ROWS_IN_LINE) {
            prefetch(first.wrapping_add(row));
        }
        if !(width + 1).is_power_of_two() {
            prefetch(first.wrapping_add(width));
        }
    }

    /// The flow of `key`, given its [`Self::home`], or else best-effort.
    #[inline(always)]
    pub fn get(&self, key: &[u32], mut bucket: usize) -> FlowId {
        let rows: &[u32x4] = cast_slice(&self.lines);
        loop {
            let first = bucket * (key.len() + 1);
            let Some([words @ .., flows]) = rows.get(first..first + key.len() + 1) else {
                return BEST_EFFORT;
            };
            let mut found = *flows;
            for (row, &word) in words.iter().zip(key) {
                found &= row.simd_eq(u32x4::splat(word));
            }
            let flow = found
                .to_array()
                .into_iter()
                .fold(0, |flow, lane| flow | lane);
            // It hit, or the last lane is empty. One test, so that neither is mispredicted.
            if u64::from(flows.as_array()[LANES - 1]) <= u64::from(flow) << 32 {
                return FlowId(flow);
            }
            bucket = self.after(bucket);
        }
    }

    /// The flow of `key`, to be changed to another.
    pub fn get_mut(&mut self, key: &[u32]) -> Option<&mut u32> {
        let (bucket, lane) = self.find(key)?;
        Some(&mut self.rows_mut(bucket)[key.len()][lane])
    }

    /// Adds a key that it does not hold.
    pub fn insert(&mut self, key: &[u32], flow: FlowId) {
        let is_sparse = size_of_val(&*self.lines) * 2 <= SPARSE_BYTES;
        let most_percent = if is_sparse { 30 } else { 60 };
        if self.keys * 100 >= self.count * LANES * most_percent {
            self.grow();
        }
        self.place(key, flow.0);
    }

    pub fn remove(&mut self, key: &[u32]) {
        let Some((mut gap, lane)) = self.find(key) else {
            return;
        };
        self.keys -= 1;
        let mut overflowed = self.vacate(gap, lane);
        // A search stops at a bucket with room, so a key that overflowed past this one moves back.
        let mut bucket = gap;
        while overflowed {
            bucket = self.after(bucket);
            let distance = |from: usize| (bucket + self.count - from) % self.count;
            let passed_gap = |&lane: &usize| {
                distance(self.home(&self.entry(bucket, lane)[..self.width])) >= distance(gap)
            };
            let used = self.used(bucket);
            if let Some(lane) = (0..used).find(passed_gap) {
                self.append(gap, &self.entry(bucket, lane));
                self.vacate(bucket, lane);
                gap = bucket;
            }
            overflowed = used == LANES;
        }
    }

    fn grow(&mut self) {
        let mut grown = Self::with_count(self.width, self.count * 2);
        for bucket in 0..self.count {
            for lane in 0..self.used(bucket) {
                let entry = self.entry(bucket, lane);
                grown.place(&entry[..self.width], entry[self.width]);
            }
        }
        *self = grown;
    }

    fn place(&mut self, key: &[u32], flow: u32) {
        let mut bucket = self.home(key);
        while self.used(bucket) == LANES {
            bucket = self.after(bucket);
        }
        self.append(bucket, key.iter().chain([&flow]));
        self.keys += 1;
    }

    fn find(&self, key: &[u32]) -> Option<(usize, usize)> {
        let mut bucket = self.home(key);
        loop {
            let (rows, used) = (self.rows(bucket), self.used(bucket));
            let holds = |&lane: &usize| rows.iter().zip(key).all(|(row, &word)| row[lane] == word);
            match (0..used).find(holds) {
                Some(lane) => return Some((bucket, lane)),
                None if used < LANES => return None,
                None => bucket = self.after(bucket),
            }
        }
    }

    /// A lane's key, and then its flow.
    fn entry(&self, bucket: usize, lane: usize) -> [u32; WORDS + 1] {
        let mut entry = [0; WORDS + 1];
        for (word, row) in entry.iter_mut().zip(self.rows(bucket)) {
            *word = row[lane];
        }
        entry
    }

    fn append<'a>(&mut self, bucket: usize, entry: impl IntoIterator<Item = &'a u32>) {
        let lane = self.used(bucket);
        for (row, &word) in self.rows_mut(bucket).iter_mut().zip(entry) {
            row[lane] = word;
        }
    }

    /// Empties a lane, and says whether the bucket was full.
    fn vacate(&mut self, bucket: usize, lane: usize) -> bool {
        let used = self.used(bucket);
        for row in self.rows_mut(bucket) {
            row[lane] = row[used - 1];
            row[used - 1] = EMPTY;
        }
        used == LANES
    }

    fn used(&self, bucket: usize) -> usize {
        let flows = self.rows(bucket)[self.width];
        flows.iter().filter(|&&flow| flow != EMPTY).count()
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.count {
            0
        } else {
            bucket + 1
        }
    }

    fn rows(&self, bucket: usize) -> &[Row] {
        &cast_slice(&self.lines)[bucket * (self.width + 1)..][..=self.width]
    }

    fn rows_mut(&mut self, bucket: usize) -> &mut [Row] {
        &mut cast_slice_mut(&mut self.lines)[bucket * (self.width + 1)..][..=self.width]
    }
}
