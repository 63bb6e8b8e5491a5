//! Coarse delay histograms, small enough for every flow to have one: 480 bytes, to within 5%.
//!
//! The worker writes them and the control thread reads them in place. When a count is full, the
//! worker halves all of the flow's, and from then on counts half as many of its packets, at random.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, fence};

use shiftplane_sched::{FlowId, Nanos};

use super::bucket::{Bucket, OCTAVES, PER_OCTAVE};

/// The fine buckets of an octave at which its coarse ones begin: nearest to the powers of 2^(1/8).
const EDGES: [usize; 8] = [0, 12, 24, 38, 53, 69, 87, 107];
const ROWS: usize = OCTAVES * EDGES.len();
const ROW_IN_OCTAVE: [u8; PER_OCTAVE] = {
    let (mut rows, mut fine, mut row) = ([0; PER_OCTAVE], 0, 0);
    while fine < PER_OCTAVE {
        if row + 1 < EDGES.len() && fine == EDGES[row + 1] {
            row += 1;
        }
        rows[fine] = row as u8;
        fine += 1;
    }
    rows
};

/// The histograms of flows with neighbouring ids. Each has a column, so that flows with like delays
/// share cache lines.
#[repr(C, align(64))]
pub struct DelayBlock {
    rows: [[AtomicU16; Self::FLOWS]; ROWS],
    /// Odd while a column is being halved.
    version: AtomicU32,
}

/// One flow's column, as read at one time.
pub struct CoarseDelays([u16; ROWS]);

impl DelayBlock {
    pub const FLOWS: usize = 64;

    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            rows: std::array::from_fn(|_| std::array::from_fn(|_| AtomicU16::new(0))),
            version: AtomicU32::new(0),
        })
    }

    /// Which of its port's blocks holds a flow.
    #[inline(always)]
    pub fn number_of(flow: FlowId) -> usize {
        flow.index() / Self::FLOWS
    }

    /// Readies the column of a flow that is not admitted.
    pub fn clear(&self, flow: FlowId) {
        self.column(flow).for_each(|count| count.store(0, Relaxed));
    }

    pub fn read(&self, flow: FlowId) -> CoarseDelays {
        loop {
            let before = self.version.load(Acquire);
            let counts = (self.rows.each_ref()).map(|row| Self::cell(row, flow).load(Relaxed));
            fence(Acquire);
            if before.is_multiple_of(2) && self.version.load(Relaxed) == before {
                return CoarseDelays(counts);
            }
            std::thread::yield_now();
        }
    }

    /// Counts a delay if it `is_sampled`. Tells whether the column must now be halved.
    #[inline(always)]
    pub(super) fn count(&self, flow: FlowId, bucket: Bucket, is_sampled: bool) -> bool {
        let (octave, fine) = (bucket.index() / PER_OCTAVE, bucket.index() % PER_OCTAVE);
        let row = &self.rows[octave * EDGES.len() + usize::from(ROW_IN_OCTAVE[fine])];
        let count = Self::cell(row, flow).load(Relaxed) + u16::from(is_sampled);
        Self::cell(row, flow).store(count, Relaxed);
        count == u16::MAX
    }

    /// Odd counts are rounded by the bits of `random`.
    #[cold]
    pub(super) fn halve(&self, flow: FlowId, random: u64) {
        let version = self.version.load(Relaxed);
        self.version.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        for (row, count) in (0..).zip(self.column(flow)) {
            let old = count.load(Relaxed);
            count.store(
                old / 2 + (old & random.rotate_left(row) as u16 & 1),
                Relaxed,
            );
        }
        self.version.store(version.wrapping_add(2), Release);
    }

    fn column(&self, flow: FlowId) -> impl Iterator<Item = &AtomicU16> {
        self.rows.iter().map(move |row| Self::cell(row, flow))
    }

    #[inline(always)]
    fn cell(row: &[AtomicU16; Self::FLOWS], flow: FlowId) -> &AtomicU16 {
        &row[flow.index() % Self::FLOWS]
    }
}

impl CoarseDelays {
    /// The middle of the bucket that holds this quantile. `None` if nothing is recorded.
    pub fn quantile(&self, quantile: f64) -> Option<Nanos> {
        let total: u32 = self.0.iter().copied().map(u32::from).sum();
        let rank = ((quantile * f64::from(total)).ceil() as u32).max(1);
        let mut seen = 0;
        let row = self.0.iter().position(|&count| {
            seen += u32::from(count);
            seen >= rank
        })?;
        let [low, high] = [row, row + 1].map(|row| {
            let fine = row / EDGES.len() * PER_OCTAVE + EDGES[row % EDGES.len()];
            Bucket::start_of(fine).0 as f64
        });
        // The harmonic mean is as far from one end as from the other, as a share of each.
        Some(Nanos((2.0 * low * high / (low + high)).round() as u64))
    }
}
