//! Gives a running port another rate or scheduler.

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::{Action, BEST_EFFORT, FlowTerms, Reshape};

use super::{BestEffort, Keeper, Site};
use crate::ledger::Port;

impl Keeper {
    /// Whether the flows are getting less than their terms, for want of link speed.
    pub fn is_degraded(&self) -> bool {
        self.link_limit < self.port.spec.rate
    }

    pub(in crate::engine) fn set_link_limit(&mut self, limit: Rate, site: &mut Site) {
        let before = self.scaled(self.port.spec.rate);
        self.link_limit = limit;
        if self.scaled(self.port.spec.rate) != before {
            self.rebuild(self.best_effort.rate(), site);
        }
    }

    /// `growth` is kept from best-effort, for the flows that come with the change.
    pub(super) fn reshape(&mut self, port: Port, growth: Rate, site: &mut Site) {
        let best_effort = port.best_effort_rate(Rate(site.book.totals().held.rate) + growth);
        let before = std::mem::replace(&mut self.port, port);
        // A new `best_effort_min` alone needs no new scheduler, unless the old could take hours to
        // pass best-effort's stamps.
        let shifts = self.port.spec.discipline.traits().shifts_clock;
        if before.spec != self.port.spec || growth > Rate::ZERO || !shifts {
            self.rebuild(best_effort, site);
        }
    }

    /// The terms that the worker is given.
    pub(super) fn on_wire(&self, terms: FlowTerms) -> FlowTerms {
        FlowTerms {
            rate: self.scaled(terms.rate),
            ..terms
        }
    }

    fn scaled(&self, rate: Rate) -> Rate {
        if !self.is_degraded() {
            return rate;
        }
        let share =
            u128::from(rate.0) * u128::from(self.link_limit.0) / u128::from(self.port.spec.rate.0);
        Rate(share as u64).max(Rate::MIN.min(rate))
    }

    /// Builds the new scheduler here, so that the worker only has to move its backlog into it.
    fn rebuild(&mut self, best_effort: Rate, site: &mut Site) {
        let mut spec = self.port.spec;
        if self.is_degraded() {
            (spec.rate, spec.catch_up) = (self.scaled(spec.rate), Nanos::ZERO);
        }
        let flows = site.book.entries().filter_map(|entry| {
            let (seat, lowered) = (entry.seat?, self.drains.lowered_to(&entry.flow.spec.name));
            let rate = lowered.map_or(seat.rate, |terms| terms.rate);
            Some((
                seat.id,
                self.on_wire(FlowTerms {
                    rate,
                    ..entry.flow.terms
                }),
            ))
        });
        let terms = self.on_wire(self.port.best_effort_terms(best_effort));
        let reshape = Reshape::new(spec, flows.chain([(BEST_EFFORT, terms)]));
        let actions = [
            Action::Reshape(reshape),
            Action::Change {
                flow: BEST_EFFORT,
                terms,
            },
        ];
        site.link.send(actions, drop);
        self.best_effort = BestEffort::new(best_effort);
    }
}
