//! What a simulation measures.

use hdrhistogram::Histogram;
use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_switch::Drops;

use crate::Fate;

/// A timeline has between half this many bins and all of them.
const BINS: usize = 160;
/// Only the first flows to deliver a packet get a timeline.
const TIMELINES: usize = 1024;
/// A flow's first delays are kept one by one, which is exact and smaller than a histogram.
const EXACT_DELAYS: usize = 4096;

/// The measures of a whole run.
#[derive(Clone)]
pub struct Outcome {
    /// By route.
    pub flows: Vec<FlowOutcome>,
    pub drops: Drops,
    /// The first arrival.
    pub start: Nanos,
    /// The last departure.
    pub end: Nanos,
    bin_bits: u32,
    timelines: Vec<usize>,
}

/// One route's measures. Bytes are charged as on its first port.
#[derive(Clone, Default)]
pub struct FlowOutcome {
    pub packets: u64,
    pub dropped: u64,
    pub late: u64,
    pub offered_bytes: u64,
    pub delivered_bytes: u64,
    pub delays: Delays,
    /// What was delivered in each [`Outcome::bin_width`] from the start.
    pub timeline: Vec<Bin>,
}

/// A stretch of one flow's timeline.
#[derive(Clone, Copy, Default)]
pub struct Bin {
    pub bytes: u64,
    pub max_delay: Nanos,
}

/// The delays of delivered packets. Quantiles are exact for a short run, and else within 1%.
#[derive(Clone, Default)]
pub struct Delays {
    exact: Vec<u64>,
    histogram: Option<Box<Histogram<u64>>>,
    count: u64,
    sum: u128,
    least: u64,
    most: u64,
}

impl Outcome {
    pub(crate) fn new(routes: usize) -> Self {
        Self {
            flows: vec![FlowOutcome::default(); routes],
            drops: Drops::default(),
            start: Nanos::ZERO,
            end: Nanos::ZERO,
            bin_bits: 0,
            timelines: Vec::new(),
        }
    }

    pub fn duration(&self) -> Nanos {
        self.end.saturating_sub(self.start)
    }

    /// The mean rate of `bytes` over the whole run.
    pub fn rate_of(&self, bytes: u64) -> Rate {
        let rate = (u128::from(bytes) * 8_000_000_000).checked_div(self.duration().0.into());
        Rate(rate.unwrap_or(0) as u64)
    }

    pub fn bin_width(&self) -> Nanos {
        Nanos(1 << self.bin_bits)
    }

    pub(crate) fn count(&mut self, fate: &Fate, charged: Bytes) {
        if let Ok(departure) = fate.departure {
            self.extend_to(departure);
        }
        let (flow, charged) = (&mut self.flows[fate.route.index()], u64::from(charged.0));
        flow.packets += 1;
        flow.offered_bytes += charged;
        flow.late += u64::from(fate.late);
        let departure = match fate.departure {
            Ok(departure) => departure,
            Err(reason) => {
                flow.dropped += 1;
                self.drops[reason] += 1;
                return;
            }
        };
        let delay = departure.saturating_sub(fate.arrival);
        flow.delivered_bytes += charged;
        flow.delays.record(delay.0);
        if flow.timeline.is_empty() && self.timelines.len() < TIMELINES {
            flow.timeline = vec![Bin::default(); BINS];
            self.timelines.push(fate.route.index());
        }
        let place = departure.saturating_sub(self.start).0 >> self.bin_bits;
        if let Some(bin) = flow.timeline.get_mut(place as usize) {
            (bin.bytes, bin.max_delay) = (bin.bytes + charged, bin.max_delay.max(delay));
        }
    }

    /// Merges bins in pairs until they reach `departure`.
    fn extend_to(&mut self, departure: Nanos) {
        self.end = self.end.max(departure);
        while self.duration().0 >> self.bin_bits >= BINS as u64 {
            self.bin_bits += 1;
            for &flow in &self.timelines {
                let timeline = &mut self.flows[flow].timeline;
                let merged = timeline.chunks(2).map(|pair| Bin {
                    bytes: pair[0].bytes + pair[1].bytes,
                    max_delay: pair[0].max_delay.max(pair[1].max_delay),
                });
                *timeline = merged.collect();
                timeline.resize(BINS, Bin::default());
            }
        }
    }
}

impl Delays {
    pub fn min(&self) -> Option<Nanos> {
        (self.count > 0).then_some(Nanos(self.least))
    }

    pub fn max(&self) -> Option<Nanos> {
        (self.count > 0).then_some(Nanos(self.most))
    }

    pub fn mean(&self) -> Option<Nanos> {
        Some(Nanos(self.sum.checked_div(self.count.into())? as u64))
    }

    /// The least delay that this share of packets stayed within.
    pub fn quantile(&self, share: f64) -> Option<Nanos> {
        let rank = ((share * self.count as f64).ceil() as usize).max(1) - 1;
        let delay = match &self.histogram {
            Some(histogram) => histogram.value_at_quantile(share).min(self.most),
            None if rank < self.exact.len() => *self.exact.clone().select_nth_unstable(rank).1,
            None => return None,
        };
        Some(Nanos(delay))
    }

    fn record(&mut self, delay: u64) {
        self.least = if self.count == 0 {
            delay
        } else {
            self.least.min(delay)
        };
        self.most = self.most.max(delay);
        self.count += 1;
        self.sum += u128::from(delay);
        match &mut self.histogram {
            Some(histogram) => **histogram += delay,
            None if self.exact.len() < EXACT_DELAYS => self.exact.push(delay),
            None => {
                let mut histogram = Histogram::new(2).expect("two digits are allowed");
                for delay in std::mem::take(&mut self.exact).into_iter().chain([delay]) {
                    histogram += delay;
                }
                self.histogram = Some(Box::new(histogram));
            }
        }
    }
}
