//! Seeded traffic. Each source has its own random stream, so no discipline and no other source
//! changes what it sends. A greedy one is the exception: it follows the port.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Nanos, Pace, Rate, Time};
use shiftplane_switch::PortSpec;

use crate::RouteId;

/// How many packets a greedy source keeps waiting at its first port.
const GREEDY_BACKLOG: usize = 16;
const IMIX: [u32; 12] = [60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514];

/// Traffic for one route.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub route: RouteId,
    pub pattern: Pattern,
    pub sizes: Sizes,
    pub start: Nanos,
    /// Nothing is sent from this instant on.
    pub stop: Nanos,
}

/// When a source sends. Rates and bursts are in the charged bytes of its first port.
#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    Constant {
        rate: Rate,
    },
    Poisson {
        rate: Rate,
    },
    /// At `rate` while on. Spells on and off are exponential, with these means.
    OnOff {
        rate: Rate,
        on: Nanos,
        off: Nanos,
    },
    /// As early as the bucket allows, with random rests that refill it.
    LeakyBucket {
        rate: Rate,
        burst: Bytes,
    },
    /// Whenever its queue runs short.
    Greedy,
}

/// A source's frame lengths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sizes {
    /// Uniform, with both ends included.
    Between(Bytes, Bytes),
    /// 60, 590 and 1,514 bytes, as 7 to 4 to 1.
    Imix,
}

impl Sizes {
    /// The shortest and the longest.
    pub fn range(self) -> (Bytes, Bytes) {
        match self {
            Self::Between(least, most) => (least, most),
            Self::Imix => (Bytes(IMIX[0]), Bytes(IMIX[IMIX.len() - 1])),
        }
    }
}

/// A source at work.
pub(crate) struct Generator {
    pub source: Source,
    pub port: PortSpec,
    pace: Pace,
    random: ChaCha8Rng,
    /// When the coming packet is sent, before rounding.
    clock: Time,
    size: Bytes,
    /// When this spell of sending ends, or when the bucket is full again.
    until: Time,
}

impl Generator {
    pub fn new(source: Source, port: PortSpec, seed: u64, stream: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(stream);
        let rate = match source.pattern {
            Pattern::Constant { rate }
            | Pattern::Poisson { rate }
            | Pattern::OnOff { rate, .. }
            | Pattern::LeakyBucket { rate, .. } => rate,
            Pattern::Greedy => port.rate,
        };
        let start = source.start.into();
        let mut new = Self {
            source,
            port,
            pace: Pace::of_flow(rate),
            random,
            clock: start,
            size: Bytes::ZERO,
            until: start,
        };
        new.size = new.draw_size();
        match source.pattern {
            Pattern::Poisson { .. } => new.clock = start + new.exponential(new.cost()),
            Pattern::OnOff { on, .. } => new.until = start + new.exponential(on.into()),
            _ => {}
        }
        new
    }

    pub fn is_greedy(&self) -> bool {
        matches!(self.source.pattern, Pattern::Greedy)
    }

    /// When its first packets are due.
    pub fn first_times(&self) -> impl Iterator<Item = Nanos> + use<> {
        let count = if self.is_greedy() { GREEDY_BACKLOG } else { 1 };
        std::iter::repeat_n(self.clock.to_nanos(), count)
    }

    /// The length of the packet that is due, and when the next one is, if the source decides that.
    pub fn emit(&mut self) -> (Bytes, Option<Nanos>) {
        let (sent, sent_cost) = (self.size, self.cost());
        self.size = self.draw_size();
        self.clock = match self.source.pattern {
            Pattern::Greedy => return (sent, None),
            Pattern::Constant { .. } => self.clock + sent_cost,
            Pattern::Poisson { .. } => self.clock + self.exponential(self.cost()),
            Pattern::OnOff { on, off, .. } => self.after_spells(self.clock + sent_cost, on, off),
            Pattern::LeakyBucket { burst, .. } => self.when_bucket_allows(sent_cost, burst),
        };
        (sent, Some(self.clock.to_nanos()))
    }

    /// Time off is added to the gap that it interrupts, so the mean rate is exact.
    fn after_spells(&mut self, mut due: Time, on: Nanos, off: Nanos) -> Time {
        while due > self.until && self.until < self.source.stop.into() {
            let rest = self.exponential(off.into());
            due += rest;
            self.until = self.until + rest + self.exponential(on.into());
        }
        due
    }

    fn when_bucket_allows(&mut self, sent_cost: Time, burst: Bytes) -> Time {
        let depth = self.pace.time_for(burst).max(self.cost());
        self.until = self.until.max(self.clock) + sent_cost;
        // It sends two bursts' worth between rests, on average.
        let rests = self.random.random::<f64>() * 2.0 * (depth.0 as f64) < sent_cost.0 as f64;
        let due = if rests {
            self.until
        } else {
            (self.until + self.cost())
                .saturating_sub(depth)
                .max(self.clock)
        };
        Time(due.0.next_multiple_of(Time::NANOSECOND.0))
    }

    fn cost(&self) -> Time {
        self.pace.time_for(self.port.charge(self.size))
    }

    fn draw_size(&mut self) -> Bytes {
        match self.source.sizes {
            Sizes::Between(least, most) if least >= most => least,
            Sizes::Between(least, most) => Bytes(self.random.random_range(least.0..=most.0)),
            Sizes::Imix => Bytes(IMIX[self.random.random_range(0..IMIX.len())]),
        }
    }

    fn exponential(&mut self, mean: Time) -> Time {
        Time((-(1.0 - self.random.random::<f64>()).ln() * mean.0 as f64) as u128)
    }
}
