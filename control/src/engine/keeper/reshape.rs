//! Gives a running port another rate or scheduler.

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::{Action, BEST_EFFORT, FlowTerms, PortSpec, Reshape};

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

    /// `growth` is kept from best-effort, for the flows that come with the change. False while what
    /// best-effort gave up is draining.
    pub(super) fn reshape(&mut self, port: &Port, growth: Rate, site: &mut Site) -> bool {
        let taken = Rate(site.book.totals().held.rate) + growth;
        let (best_effort, room) = (port.best_effort_rate(taken), port.spec.rate - taken);
        let new_link = (port.link_speed).filter(|&speed| Some(speed) != self.port.link_speed);
        let was_degraded = self.is_degraded();
        if let Some(speed) = new_link {
            self.link_limit = PortSpec::usable_rate(speed);
        }
        if was_degraded || !self.can_keep_scheduler(port, room) {
            self.port = port.clone();
            self.rebuild(best_effort, site);
            return true;
        }
        // The rates that are live must fit the port's at every moment.
        if port.spec.rate >= self.port.spec.rate {
            self.set_rate(port, site);
        }
        let terms = port.best_effort_terms(best_effort);
        self.best_effort.set(best_effort, terms, &mut site.link);
        // A link that has slowed does not wait.
        let fits = self.best_effort.is_within(room, &mut site.link) || new_link.is_some();
        if fits {
            self.set_rate(port, site);
        }
        fits
    }

    /// Whether the scheduler needs no more than to hear of a new rate. `room` is what that leaves
    /// for best-effort.
    fn can_keep_scheduler(&self, port: &Port, room: Rate) -> bool {
        // A clock that cannot shift could take hours to pass best-effort's stamps.
        let drains = port.spec.discipline.traits().shifts_clock || self.best_effort.held() <= room;
        port.keeps_scheduler_of(&self.port) && self.link_limit >= port.spec.rate && drains
    }

    fn set_rate(&mut self, port: &Port, site: &mut Site) {
        if std::mem::replace(&mut self.port, port.clone()).spec != port.spec {
            let PortSpec { rate, catch_up, .. } = port.spec;
            site.link.ask(Action::SetRate { rate, catch_up });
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
