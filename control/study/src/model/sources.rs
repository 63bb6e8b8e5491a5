//! Checks a scenario's sources, and fills in their defaults.

use shiftplane_control::spec::{Keyed, Name};
use shiftplane_control::units::{Span, show_rate};
use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_sim::{Pattern, RouteId, Sizes, Source};
use shiftplane_switch::{BEST_EFFORT, PortSpec};
use shiftplane_text::Error;

use super::Model;
use crate::Scenario;
use crate::scenario::{Kind, SourceEntry};
use crate::word::only_keys;

/// About an hour's work.
const MAX_PACKETS: f64 = 1e10;
const SHORTEST_SPELL: Nanos = Nanos(1_000);
const USUAL_FRAME: Bytes = Bytes(1514);

impl Model {
    pub(super) fn add_sources(&mut self, scenario: &Scenario) -> Result<(), Error> {
        let mut packets = 0.0;
        for (index, Keyed(entry)) in scenario.sources.iter().enumerate() {
            let fail = |cause| scenario.error("source", index, &entry.flow, cause);
            let source = self.source(entry, scenario.duration).map_err(fail)?;
            packets += most_events(&source, self.spec_of(source.route));
            if packets > MAX_PACKETS {
                return Err(fail(format!(
                    "the sources may send {packets:.1e} packets, above the limit of {MAX_PACKETS:e}; \
                     shorten `duration`"
                )));
            }
            self.sources.push(source);
        }
        Ok(())
    }

    fn spec_of(&self, route: RouteId) -> &PortSpec {
        &self.ports[self.routes[route.index()].port].port.spec
    }

    fn source(&self, entry: &SourceEntry, duration: Option<Span>) -> Result<Source, String> {
        let route = if entry.flow.eq_ignore_ascii_case(Name::BEST_EFFORT) {
            self.route_of(self.port(entry.port.as_deref())?, BEST_EFFORT)
        } else {
            self.named(&entry.flow)?
        };
        let own_port = self.port_name(self.routes[route.index()].port);
        if entry.port.as_ref().is_some_and(|port| **port != *own_port) {
            return Err(format!("the flow starts at port `{own_port}`"));
        }
        let port = self.spec_of(route);
        let usual = USUAL_FRAME.clamp(port.min_frame, port.max_frame);
        let sizes = entry.size.unwrap_or(Sizes::Between(usual, usual));
        let longest = sizes.range().1;
        if longest > port.max_frame {
            return Err(format!(
                "size {} is above the port's max_frame of {}",
                longest.0, port.max_frame.0
            ));
        }
        let start = entry.start.map_or(Nanos::ZERO, |span| span.0);
        let stop = [entry.stop, duration]
            .into_iter()
            .flatten()
            .map(|span| span.0)
            .min();
        let stop = stop.ok_or("it never ends; give the scenario a `duration`")?;
        if stop <= start {
            return Err("it stops before it starts".into());
        }
        let pattern = self.pattern(entry, route, port.charge(longest))?;
        Ok(Source {
            route,
            pattern,
            sizes,
            start,
            stop,
        })
    }

    fn pattern(
        &self,
        entry: &SourceEntry,
        route: RouteId,
        frame: Bytes,
    ) -> Result<Pattern, String> {
        let used: &[_] = match entry.kind {
            Kind::Constant | Kind::Poisson => &["rate"],
            Kind::OnOff => &["rate", "on", "off"],
            Kind::LeakyBucket => &["rate", "burst"],
            Kind::Greedy => &[],
        };
        let given = [
            ("rate", entry.rate.is_some()),
            ("burst", entry.burst.is_some()),
            ("on", entry.on.is_some()),
            ("off", entry.off.is_some()),
        ];
        only_keys(&format!("`kind: {}`", entry.kind.word()), used, &given)?;
        let flow = self.routes[route.index()].flow.as_ref();
        let rate = || {
            let rate = match entry.rate {
                Some(asked) => asked.on(self.spec_of(route).rate),
                None => flow.map(|flow| flow.terms.rate),
            };
            let least = show_rate(Rate::MIN);
            rate.filter(|&rate| rate >= Rate::MIN)
                .ok_or(format!("it needs a `rate` of at least {least}"))
        };
        let spell = |key, span: Option<Span>| {
            let span = span
                .map(|span| span.0)
                .filter(|&span| span >= SHORTEST_SPELL);
            span.ok_or(format!("it needs `{key}`, a mean time of at least 1us"))
        };
        let burst = || {
            let burst = entry.burst.or(flow.and_then(|flow| flow.spec.burst));
            let burst = burst.map(|size| size.0).filter(|&burst| burst >= frame);
            burst.ok_or(format!(
                "it needs a `burst` of at least its longest frame, {} with overhead",
                frame.0
            ))
        };
        Ok(match entry.kind {
            Kind::Constant => Pattern::Constant { rate: rate()? },
            Kind::Poisson => Pattern::Poisson { rate: rate()? },
            Kind::OnOff => Pattern::OnOff {
                rate: rate()?,
                on: spell("on", entry.on)?,
                off: spell("off", entry.off)?,
            },
            Kind::LeakyBucket => Pattern::LeakyBucket {
                rate: rate()?,
                burst: burst()?,
            },
            Kind::Greedy => Pattern::Greedy,
        })
    }
}

/// Packets at its full rate, and spells on or off.
fn most_events(source: &Source, port: &PortSpec) -> f64 {
    let (rate, spells_per_nano) = match source.pattern {
        Pattern::Constant { rate }
        | Pattern::Poisson { rate }
        | Pattern::LeakyBucket { rate, .. } => (rate, 0.0),
        Pattern::OnOff { rate, on, off } => (rate, 1.0 / (on + off).0 as f64),
        Pattern::Greedy => (port.rate, 0.0),
    };
    let (least, most) = source.sizes.range();
    let frame = f64::from((port.charge(least) + port.charge(most)).0) / 2.0;
    (rate.0 as f64 / 8e9 / frame + spells_per_nano) * (source.stop - source.start).0 as f64
}
