//! Fine delay histograms, for ports and a few flows: up to a minute, to 1% or 128 ns.

use hdrhistogram::Histogram;
use shiftplane_sched::Nanos;

use super::bucket::{BUCKETS, Bucket};

const RESOLUTION: Nanos = Nanos(128);
/// Longer delays count as this.
const LONGEST: Nanos = Nanos(60_000_000_000);

/// The delays that a worker has seen since they were last read.
///
/// These are bare buckets, none wider than those of [`Delays`]. Recording in the library's histogram costs 67
/// instructions and three cache lines; here it is about a dozen and one.
pub struct DelayCounts([u64; BUCKETS]);

/// All the delays that have been read from a worker.
#[derive(Clone, Debug)]
pub struct Delays(Histogram<u64>);

impl DelayCounts {
    pub fn new() -> Box<Self> {
        let mut counts = Box::new(Self([0; BUCKETS]));
        // Writes every page now, so that the worker meets no page fault.
        std::hint::black_box(&mut counts).0.fill(0);
        counts
    }

    pub fn record(&mut self, delay: Nanos) {
        self.count(Bucket::of(delay));
    }

    #[inline]
    pub(super) fn count(&mut self, bucket: Bucket) {
        self.0[bucket.index()] += 1;
    }
}

impl Delays {
    pub fn new() -> Box<Self> {
        let histogram = Histogram::new_with_bounds(RESOLUTION.0, LONGEST.0, 2);
        Box::new(Self(histogram.expect("the bounds are constant and valid")))
    }

    /// Moves `recent`'s counts into this, and leaves it empty for the next read.
    pub fn absorb(&mut self, recent: &mut DelayCounts) {
        for (bucket, count) in recent
            .0
            .iter_mut()
            .enumerate()
            .filter(|(_, count)| **count > 0)
        {
            self.0.saturating_record_n(
                Bucket::start_of(bucket).min(LONGEST).0,
                std::mem::take(count),
            );
        }
    }

    /// The top of the bucket that holds this quantile, so cap it at the exact maximum. `None`
    /// if nothing is recorded.
    pub fn quantile(&self, quantile: f64) -> Option<Nanos> {
        (!self.0.is_empty()).then(|| Nanos(self.0.value_at_quantile(quantile)))
    }

    /// What has been added since `earlier`, or `None` if this did not grow from that.
    pub fn since(&self, earlier: &Self) -> Option<Self> {
        let mut added = self.clone();
        added.0.subtract(&earlier.0).ok()?;
        Some(added)
    }

    /// How many delays were at most about `limit`.
    pub fn count_up_to(&self, limit: Nanos) -> u64 {
        self.0.count_between(0, limit.0)
    }

    pub fn count(&self) -> u64 {
        self.0.len()
    }

    /// The sum of all delays, to the histogram's precision.
    pub fn sum(&self) -> Nanos {
        Nanos((self.0.mean() * self.0.len() as f64) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_workers_buckets_are_the_librarys() {
        let (mut counts, mut absorbed, mut direct) =
            (DelayCounts::new(), Delays::new(), Delays::new());
        let delays = std::iter::successors(Some(0), |delay| Some(delay + 1 + delay / 1_000));
        for delay in delays.take_while(|&delay| delay <= LONGEST.0) {
            counts.record(Nanos(delay));
            direct.0.record(delay).unwrap();
        }
        counts.record(Nanos(u64::MAX));
        direct.0.record(LONGEST.0).unwrap();
        absorbed.absorb(&mut counts);
        assert_eq!(absorbed.0, direct.0);
    }
}
