//! Bounds across a chain of ports: Goyal and Vin, "Generalized Guaranteed Rate Scheduling
//! Algorithms: A Framework", Theorem 9 and §V.
//!
//! Traffic is measured in the first port's charged bytes. A later port may charge more for the
//! same frames, through its overhead, its padding or fragments. It must then reserve more by the
//! worst such factor, as the paper's footnotes 1 and 5 say.

mod units;

use shiftplane_sched::{Bytes, Discipline, Nanos, Rate, Time};
use shiftplane_switch::PortSpec;
use units::Units;

use crate::Crossing;

/// One port of a path.
#[derive(Clone, Copy, Debug)]
pub struct Stage {
    pub port: PortSpec,
    /// What the flow reserves there. By default, the least that carries it.
    pub rate: Option<Rate>,
    /// Its `delay` there.
    pub delay: Option<Nanos>,
    pub crossing: Crossing,
}

/// How far a source strays from its rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// In any time t, at most `burst + rate·t`.
    LeakyBucket { burst: Bytes },
    /// (m,R)-uniform: in any one `window`, at most `rate·window`.
    Uniform { window: Nanos },
    /// Bursts of at most `burst`. Each starts once the one before could have been sent at the rate.
    FlowSpecification { burst: Bytes },
    /// Exponentially bounded: it is y bytes over its rate with a chance of at most
    /// `prefactor·exp(−decay·y)`. The bounds then fail with at most `probability`.
    Exponential {
        prefactor: f64,
        decay: f64,
        probability: f64,
    },
}

/// Why a path has no bound. Hops count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathFault {
    #[error("a path needs at least one hop")]
    Empty,
    #[error("hop 1 cannot fragment: the source's frames must fit its first port")]
    FragmentsAtSource,
    #[error("hop {hop} cannot reassemble: nothing reaches it in fragments")]
    NothingToReassemble { hop: usize },
    #[error(
        "hop {hop} takes frames of up to {} bytes, but the flow's reach {}; \
         shorten them, or set `fragment: true` on that hop or an earlier one",
        most.0, frame.0
    )]
    FrameTooLong {
        hop: usize,
        frame: Bytes,
        most: Bytes,
    },
    #[error("hop {hop} needs a rate of at least {} bit/s to carry the flow", least.0)]
    TooSlow { hop: usize, least: Rate },
    #[error("hop {hop} would reserve {} bit/s, and its port has {}", rate.0, port.0)]
    AbovePort { hop: usize, rate: Rate, port: Rate },
    #[error("a burst of {} bytes is less than one frame, {} with overhead", burst.0, least.0)]
    BurstTooSmall { burst: Bytes, least: Bytes },
    #[error("hop {hop} promises this flow no delay under {discipline}")]
    NoPromise { hop: usize, discipline: Discipline },
}

/// A flow on a chain of ports, checked to fit through them.
pub struct Path {
    rate: Rate,
    /// The first port's charge for the shortest frame, and for the longest.
    charges: (Bytes, Bytes),
    stages: Vec<(Stage, Rate, Units)>,
}

/// What a path promises.
#[derive(Clone, Debug, PartialEq)]
pub struct PathBound {
    /// From the first port's queue to the destination: `queueing`, and each hop's three terms.
    pub delay: Nanos,
    /// The time that the source's burst takes at the slowest hop's rate.
    pub queueing: Nanos,
    /// For a Flow Specification, the bound on each burst's first packet.
    pub first_of_burst: Option<Nanos>,
    pub hops: Vec<HopBound>,
}

/// One hop's part. Rates and sizes are in its own charged bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HopBound {
    pub rate: Rate,
    /// β and `tx_ahead`, in nanoseconds. A short `delay` makes it negative.
    pub beta_ns: f64,
    /// What the next hop loses by waiting for a whole frame.
    pub forwarding: Nanos,
    /// The flow's burst as it reaches this hop.
    pub burst: Bytes,
    /// The most that it has queued there.
    pub buffer: Bytes,
    /// Its shortest frame or fragment there.
    pub min_frame: Bytes,
}

impl Path {
    /// A flow whose long-term rate is `rate`, with frames from `frames.0` to `frames.1` long.
    pub fn new(rate: Rate, frames: (Bytes, Bytes), stages: &[Stage]) -> Result<Self, PathFault> {
        let first = stages.first().ok_or(PathFault::Empty)?.port;
        let rated = (1..).zip(stages).zip(Units::along(stages, frames)?);
        let rated = rated.map(|((hop, &stage), units)| {
            let least = Rate(round_up(rate.0 as f64 * units.inflation));
            let (reserved, port) = (stage.rate.unwrap_or(least), stage.port.rate);
            match reserved {
                _ if reserved < least => Err(PathFault::TooSlow { hop, least }),
                rate if rate > port => Err(PathFault::AbovePort { hop, rate, port }),
                _ => Ok((stage, reserved, units)),
            }
        });
        Ok(Self {
            rate,
            charges: (first.charge(frames.0), first.charge(frames.1)),
            stages: rated.collect::<Result<_, _>>()?,
        })
    }

    /// What each hop reserves.
    pub fn rates(&self) -> impl Iterator<Item = Rate> + '_ {
        self.stages.iter().map(|&(_, rate, _)| rate)
    }

    pub fn bound(&self, shape: Shape) -> Result<PathBound, PathFault> {
        let burst = self.burst_of(shape)?;
        let packet = f64::from(self.charges.1.0).min(burst);
        let paces = self
            .stages
            .iter()
            .map(|(_, rate, units)| units.inflation * pace(*rate));
        let bottleneck = paces.fold(0.0, f64::max);

        let mut hops = Vec::new();
        // By how much a packet may trail its first guaranteed-rate clock, propagation aside.
        let (mut lag, mut propagation, mut arriving) = (0.0, 0.0, burst);
        for (index, &(stage, rate, units)) in self.stages.iter().enumerate() {
            let beta_ns = beta(&stage, rate).ok_or(PathFault::NoPromise {
                hop: index + 1,
                discipline: stage.port.discipline,
            })?;
            let longest = f64::from(stage.port.charge(units.longest).0);
            let forwarding = match self.stages.get(index + 1) {
                None => 0.0,
                Some((next, ..)) if next.crossing.reassemble => packet * bottleneck,
                Some(_) => longest.min(packet * units.inflation) * pace(rate),
            };
            let leaving = burst + packet + (lag + beta_ns).max(0.0) / pace(self.rate);
            hops.push(HopBound {
                rate,
                beta_ns,
                forwarding: Nanos(round_up(forwarding)),
                burst: bytes(arriving * units.inflation),
                buffer: bytes(leaving * units.inflation),
                min_frame: units.shortest,
            });
            (lag, arriving) = (lag + beta_ns + forwarding, leaving);
            propagation += stage.crossing.propagation.0 as f64;
        }
        let behind = |bytes: f64| Nanos(round_up(bytes * bottleneck + lag + propagation));
        Ok(PathBound {
            delay: behind(burst),
            queueing: Nanos(round_up(burst * bottleneck)),
            first_of_burst: matches!(shape, Shape::FlowSpecification { .. })
                .then(|| behind(packet)),
            hops,
        })
    }

    /// The depth of the leaky bucket that holds the source.
    fn burst_of(&self, shape: Shape) -> Result<f64, PathFault> {
        let burst = match shape {
            Shape::LeakyBucket { burst } | Shape::FlowSpecification { burst } => burst.0.into(),
            Shape::Uniform { window } => window.0 as f64 / pace(self.rate),
            Shape::Exponential {
                prefactor,
                decay,
                probability,
            } => ((prefactor / probability).ln() / decay).max(self.charges.1.0.into()),
        };
        match (bytes(burst), self.charges.0) {
            (burst, least) if burst < least => Err(PathFault::BurstTooSmall { burst, least }),
            _ => Ok(burst),
        }
    }
}

/// Nanoseconds a byte.
fn pace(rate: Rate) -> f64 {
    8e9 / rate.0 as f64
}

fn beta(stage: &Stage, rate: Rate) -> Option<f64> {
    let beta = stage.port.bounds(stage.delay).beta(rate)?;
    Some(beta.0 as i128 as f64 / Time::NANOSECOND.0 as f64 + stage.port.tx_ahead.0 as f64)
}

/// Forgives the error of floating point, so that an exact result stays exact.
fn round_up(value: f64) -> u64 {
    (value - 1e-3).ceil() as u64
}

fn bytes(value: f64) -> Bytes {
    Bytes(u32::try_from(round_up(value)).unwrap_or(u32::MAX))
}
