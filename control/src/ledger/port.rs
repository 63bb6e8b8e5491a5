//! A port's settings, checked.

use std::fmt::Display;
use std::ops::RangeInclusive;

use shiftplane_sched::{Bytes, Discipline, Link, Nanos, Rate};
use shiftplane_switch::{FlowTerms, PortSpec};

use super::Load;
use super::pool::SHARED_BUFFERS;
use crate::Refusal;
use crate::spec::PortConfig;
use crate::units::{RateSpec, show_rate};

/// A port as the ledger knows it.
#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub config: PortConfig,
    /// The configured rate, or the link's speed if that is lower. `spec` has what is usable of it.
    pub rate: Rate,
    pub spec: PortSpec,
    pub best_effort_min: Rate,
    /// The speed of the physical link that the port was last fitted to.
    pub(crate) link_speed: Option<Rate>,
}

impl Port {
    pub(crate) fn new(
        config: PortConfig,
        link_speed: Option<Rate>,
        buffers: u32,
    ) -> Result<Self, Refusal> {
        let name = config.name.clone();
        Self::checked(config, link_speed, buffers).map_err(|refusal| refusal.about("port", &name))
    }

    fn checked(
        config: PortConfig,
        link_speed: Option<Rate>,
        buffers: u32,
    ) -> Result<Self, Refusal> {
        let rate = match config.rate {
            RateSpec::Fixed(rate) => link_speed.map_or(rate, |speed| speed.min(rate)),
            RateSpec::Auto => link_speed.ok_or_else(|| {
                Refusal::invalid(
                    "rate",
                    "`auto` is read from a physical NIC when `run` starts; \
                     `check` takes --link-speed in its place",
                )
            })?,
            RateSpec::Share(_) => return Err(Refusal::invalid("rate", "cannot be a percentage")),
        };
        check_rate("rate", rate)?;
        let mut spec = PortSpec::new(rate);
        spec.discipline = config.scheduler.0;
        spec.spare = config.spare.0;
        spec.buffers = buffers;
        spec.granularity = within("granularity", config.granularity, 0.01..=1.0)?;
        spec.max_frame = Bytes(within("max_frame", config.max_frame.0.0, 1..=16_384)?);
        spec.min_frame = Bytes(within(
            "min_frame",
            config.min_frame.0.0,
            0..=spec.max_frame.0,
        )?);
        spec.overhead = Bytes(within("overhead", config.overhead.0.0, 0..=256)?);
        spec.max_flows = within("max_flows", config.max_flows, 1..=Link::MAX_FLOWS)?;
        (spec.tx_ahead, spec.catch_up) = (config.tx_ahead.0, config.catch_up.0);
        for (key, time) in [("tx_ahead", config.tx_ahead), ("catch_up", config.catch_up)] {
            if time.0.0 > 1_000_000_000 {
                return Err(Refusal::invalid(
                    key,
                    format!("{time} is above the limit of 1s"),
                ));
            }
        }
        if let Some(usable) = link_speed.map(PortSpec::usable_rate)
            && usable <= rate
        {
            (spec.rate, spec.catch_up) = (usable, Nanos::ZERO);
        }
        let best_effort_min = config
            .best_effort_min
            .on(rate)
            .filter(|&least| least <= rate);
        let best_effort_min = best_effort_min.ok_or_else(|| {
            Refusal::invalid(
                "best_effort_min",
                format!("must be from 0 to {}", show_rate(rate)),
            )
        })?;
        Ok(Self {
            config,
            rate,
            spec,
            // The link's margin comes out of best-effort first.
            best_effort_min: best_effort_min.saturating_sub(rate - spec.rate),
            link_speed,
        })
    }

    /// Whether the scheduler of `old` would do for this port, once told its rate. Otherwise the
    /// packets that wait start afresh under a new one.
    pub(crate) fn keeps_scheduler_of(&self, old: &Self) -> bool {
        let (new, mut spec) = (self.spec, old.spec);
        (spec.rate, spec.catch_up) = (new.rate, new.catch_up);
        if new.discipline != Discipline::Fmcf {
            spec.granularity = new.granularity;
        }
        if !new.discipline.takes_spare() {
            spec.spare = new.spare;
        }
        spec == new && self.config.best_effort_aqm == old.config.best_effort_aqm
    }

    /// What flows may hold between them.
    pub(crate) fn capacity(&self) -> Load {
        Load {
            rate: (self.spec.rate - self.best_effort_min).0,
            buffers: self.spec.buffers.saturating_sub(SHARED_BUFFERS).into(),
            flows: self.spec.max_flows.into(),
        }
    }

    /// Best-effort's rate while flows hold `taken`.
    pub(crate) fn best_effort_rate(&self, taken: Rate) -> Rate {
        // Where the clock cannot shift, a rate once lent to best-effort would be slow to come back.
        if !self.spec.discipline.traits().shifts_clock {
            return self.best_effort_min;
        }
        self.spec
            .rate
            .saturating_sub(taken)
            .max(self.best_effort_min)
    }

    pub(crate) fn best_effort_terms(&self, rate: Rate) -> FlowTerms {
        let mut terms = FlowTerms::new(rate);
        (terms.queue_limit, terms.has_ports_limit) = (Bytes::ZERO, true);
        terms.managed_above = self.config.best_effort_aqm.then_some(Bytes::ZERO);
        terms
    }
}

pub(super) fn check_rate(key: &str, rate: Rate) -> Result<(), Refusal> {
    if rate >= Rate::MIN {
        return Ok(());
    }
    let (rate, least) = (show_rate(rate), show_rate(Rate::MIN));
    let cause = format!("{rate} is below the least, {least}; a bare number is bit/s");
    Err(Refusal::invalid(key, cause))
}

fn within<T>(key: &str, value: T, range: RangeInclusive<T>) -> Result<T, Refusal>
where
    T: PartialOrd + Display,
{
    if range.contains(&value) {
        return Ok(value);
    }
    let (least, most) = range.into_inner();
    Err(Refusal::invalid(
        key,
        format!("{value} is not from {least} to {most}"),
    ))
}
