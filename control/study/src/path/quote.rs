//! What a path would promise, from its ports as they are now.

use std::error::Error as AnyError;

use serde::Serialize;
use shiftplane_control::config::Config;
use shiftplane_control::units::{RateSpec, show_rate, show_time};
use shiftplane_control::view::PortView;
use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_sim::{Crossing, Path, PathBound, PathFault, Shape, Stage};
use shiftplane_switch::PortSpec;
use shiftplane_text::Error;

use super::PathFile;
use super::file::HopEntry;

const MAX_FRAME: Bytes = Bytes(16_384);

/// A path's bounds. It serializes as the JSON of `path bound --json`.
#[derive(Serialize)]
pub struct Quote {
    pub name: String,
    /// `queueing_ns`, and each hop's `beta_ns`, `forwarding_ns` and `propagation_ns`.
    pub delay_bound_ns: u64,
    pub queueing_ns: u64,
    /// For a Flow Specification, the bound on each burst's first packet.
    pub first_of_burst_ns: Option<u64>,
    /// For an exponentially bounded source, the chance that a packet is beyond the bounds.
    pub probability: Option<f64>,
    pub hops: Vec<HopQuote>,
}

#[derive(Serialize)]
pub struct HopQuote {
    pub switch: String,
    pub port: String,
    pub scheduler: &'static str,
    pub rate_bps: u64,
    pub beta_ns: i64,
    pub forwarding_ns: u64,
    pub propagation_ns: u64,
    pub burst_bytes: u32,
    pub buffer_bytes: u32,
    /// The bound that this hop's switch gives the flow.
    #[serde(skip)]
    pub(super) own_bound: Option<Nanos>,
}

impl PathFile {
    /// Reads each hop's port, and changes nothing.
    pub fn quote(&self) -> Result<Quote, Error> {
        let shape = self.shape().map_err(|cause| self.error(cause))?;
        let stages = self
            .hops()
            .map(|(index, hop)| stage(hop).map_err(|cause| self.error(self.at_hop(index, cause))));
        let stages = stages.collect::<Result<Vec<_>, _>>()?;
        let bound = self
            .bound(&stages, shape)
            .map_err(|cause| self.error(cause))?;
        let hops = self
            .hops()
            .zip(&stages)
            .zip(&bound.hops)
            .map(|(((_, hop), stage), there)| HopQuote {
                switch: hop.switch(),
                port: hop.port.to_string(),
                scheduler: stage.port.discipline.name(),
                rate_bps: there.rate.0,
                beta_ns: there.beta_ns.round() as i64,
                forwarding_ns: there.forwarding.0,
                propagation_ns: stage.crossing.propagation.0,
                burst_bytes: there.burst.0,
                buffer_bytes: there.buffer.0,
                own_bound: stage
                    .port
                    .bounds(stage.delay)
                    .delay_bound(there.rate, there.burst),
            });
        Ok(Quote {
            name: self.name.to_string(),
            delay_bound_ns: bound.delay.0,
            queueing_ns: bound.queueing.0,
            first_of_burst_ns: bound.first_of_burst.map(|bound| bound.0),
            probability: match shape {
                Shape::Exponential { probability, .. } => Some(probability),
                _ => None,
            },
            hops: hops.collect(),
        })
    }

    fn bound(&self, stages: &[Stage], shape: Shape) -> Result<PathBound, String> {
        let rate = match self.rate {
            RateSpec::Fixed(rate) if rate >= Rate::MIN => rate,
            _ => {
                return Err(format!(
                    "`rate` must be a rate of at least {}",
                    show_rate(Rate::MIN)
                ));
            }
        };
        let first = &stages[0].port;
        let longest = self.max_frame.map_or(first.max_frame, |size| size.0);
        let shortest = self
            .min_frame
            .map_or(first.min_frame.min(longest), |size| size.0)
            .max(Bytes(1));
        if shortest > longest || longest > MAX_FRAME {
            return Err(format!(
                "frames of {} to {} bytes cannot be",
                shortest.0, longest.0
            ));
        }
        let bound_at = |rate| Path::new(rate, (shortest, longest), stages)?.bound(shape);
        let bound = bound_at(rate).map_err(|fault| fault.to_string())?;
        let Some(most) = self
            .max_delay
            .map(|span| span.0)
            .filter(|&most| bound.delay > most)
        else {
            return Ok(bound);
        };
        let advice = match least_rate(rate, |rate| Ok(bound_at(rate)?.delay <= most)) {
            Some(rate) => format!("a rate of {} would do", show_rate(rate)),
            None => "no rate that its hops allow would do".into(),
        };
        Err(format!(
            "its delay bound of {} is above its max_delay of {}; {advice}",
            show_time(bound.delay),
            show_time(most)
        ))
    }
}

/// To three digits, so that it can be typed back in. Bounds fall as rates rise, until a hop
/// cannot carry the rate.
fn least_rate(above: Rate, meets: impl Fn(Rate) -> Result<bool, PathFault>) -> Option<Rate> {
    let decades = (1..=9).map(|power| 10_u64.pow(power));
    let rates = decades.flat_map(|step| (100..1_000).map(move |digits| Rate(digits * step)));
    let rates: Vec<_> = rates
        .filter(|&rate| above < rate && rate <= Rate::MAX)
        .collect();
    let found = *rates.get(rates.partition_point(|&rate| meets(rate) == Ok(false)))?;
    meets(found).is_ok().then_some(found)
}

fn stage(hop: &HopEntry) -> Result<Stage, Box<dyn AnyError>> {
    let port = match (hop.client()?, &hop.config) {
        (Some(mut client), _) => spec_of(&client.port(&hop.port)?),
        (None, file) => {
            let ledger = Config::load(file.as_deref().ok_or("it has no switch")?)?.admit()?;
            ledger.blueprint(ledger.port_id(&hop.port)?).port.spec
        }
    };
    let propagation = hop.propagation.map(|span| span.0).unwrap_or_default();
    Ok(Stage {
        port,
        rate: hop.rate.and_then(|rate| rate.on(port.rate)),
        delay: hop.delay.map(|span| span.0),
        crossing: Crossing {
            fragment: hop.fragment,
            reassemble: hop.reassemble,
            jitter_control: false,
            propagation,
        },
    })
}

fn spec_of(port: &PortView) -> PortSpec {
    let usable = port
        .link_speed_bps
        .map_or(Rate::MAX, |speed| PortSpec::usable_rate(Rate(speed)));
    PortSpec {
        discipline: port.scheduler.0,
        granularity: port.granularity,
        spare: port.spare.0,
        min_frame: Bytes(port.min_frame),
        max_frame: Bytes(port.max_frame),
        overhead: Bytes(port.overhead),
        max_flows: port.max_flows,
        tx_ahead: Nanos(port.tx_ahead_ns),
        ..PortSpec::new(Rate(port.rate_bps).min(usable))
    }
}
