//! How the control thread changes and reads a port.
//!
//! Every box that goes in with an [`Action`] comes back in a [`Reply`] or stays in the port, so a
//! worker never allocates or frees.

use shiftplane_sched::{AnyScheduler, FlowId, Nanos, Rate, Time};

use super::front::NO_FRONT;
use super::path::BestEffort;
use super::{
    BEST_EFFORT, DelayCounts, Departure, Egress, FlowStats, FlowTerms, Outlet, PortSpec, PortStats,
};
use crate::{Classifier, Frame};

/// A request to a port.
pub enum Action {
    /// Starts a flow under a free id. Its rate must be free already. Replies `Done`.
    Admit {
        flow: FlowId,
        terms: FlowTerms,
        delays: Option<Box<DelayCounts>>,
    },
    /// Changes a flow's terms, or best-effort's. Replies `Changed`.
    Change { flow: FlowId, terms: FlowTerms },
    /// Asks whether the rate that a change gave up is free yet. Replies `Settled`.
    Settle(Mark),
    /// Frees the id, rate and buffers of a flow that no longer matches, if it is no longer live.
    /// Replies `Released` or `StillLive`.
    Release { flow: FlowId },
    /// Replies `Classifier`, with the old one.
    SwapClassifier(Box<Classifier>),
    /// Replies `Flow`. If the flow has a histogram, an empty `spare` takes its place.
    ReadFlow {
        flow: FlowId,
        spare: Option<Box<DelayCounts>>,
    },
    /// Replies `Port`. An empty `spare` takes the place of the port's histogram.
    ReadPort { spare: Option<Box<DelayCounts>> },
    /// While the link is down the port drops its queues and all that arrives. Replies `Done`.
    SetLink { up: bool },
    /// Changes the port's rate or discipline, and keeps its queues. Replies `Reshaped`.
    Reshape(Box<Reshape>),
}

/// A port's answer.
pub enum Reply {
    Done,
    /// If the rate was lowered, the difference drains until this mark settles.
    Changed(Mark),
    Settled(bool),
    StillLive,
    /// With the flow's histogram.
    Released(Option<Box<DelayCounts>>),
    Classifier(Box<Classifier>),
    Flow(FlowStats, Option<Box<DelayCounts>>),
    Port(PortStats, Option<Box<DelayCounts>>),
    /// With the old scheduler, to be freed.
    Reshaped(Box<Reshape>),
    /// The action named a flow or port that this worker does not have, and comes back undone.
    Misdirected(Action),
}

/// A point on a port's clock. A port's marks settle in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    generation: u32,
    stamp: Time,
}

/// A new scheduler for a running port. Stamps start afresh, so every earlier [`Mark`] settles.
pub struct Reshape {
    spec: PortSpec,
    scheduler: AnyScheduler,
    best_effort: BestEffort,
    flows: Vec<FlowId>,
}

impl Reshape {
    /// `spec` keeps the port's `max_flows`, `buffers`, frame sizes and overhead. `flows` gives the
    /// terms of best-effort and of every flow not yet released, and their rates fit the new one.
    pub fn new(spec: PortSpec, flows: impl IntoIterator<Item = (FlowId, FlowTerms)>) -> Box<Self> {
        let mut reshape = Box::new(Self {
            spec,
            scheduler: spec.discipline.scheduler(&spec.link()),
            best_effort: BestEffort::without_rate(&spec),
            flows: vec![BEST_EFFORT],
        });
        let scheduler = reshape.scheduler.as_dyn();
        scheduler.reserve_packets(spec.buffers + 1);
        for (flow, FlowTerms { rate, delay, .. }) in flows {
            scheduler.admit(flow, rate);
            scheduler.set_delay(flow, delay);
            if flow != BEST_EFFORT {
                reshape.flows.push(flow);
            } else if rate >= Rate::MIN {
                reshape.best_effort = BestEffort::Scheduled;
            }
        }
        reshape.flows.sort_unstable();
        reshape
    }
}

impl Action {
    fn flow(&self) -> Option<FlowId> {
        match *self {
            Self::Admit { flow, .. }
            | Self::Change { flow, .. }
            | Self::Release { flow }
            | Self::ReadFlow { flow, .. } => Some(flow),
            _ => None,
        }
    }
}

/// Frees the few frames that CoDel may drop during an action. None is sent.
struct Bin;

impl<F> Outlet<F> for Bin {
    fn sent(&mut self, _frame: F, _departure: Departure) {}
}

impl<F: Frame> Egress<F> {
    /// Carries out one action.
    pub fn apply(&mut self, action: Action, now: Nanos) -> Reply {
        if action
            .flow()
            .is_some_and(|flow| flow.index() >= self.path.queues.flows())
        {
            return Reply::Misdirected(action);
        }
        self.path.wire.advance(now);
        self.path
            .feed_due(self.scheduler.as_dyn(), self.path.wire.present(), &mut Bin);
        match action {
            Action::Admit {
                flow,
                terms,
                delays,
            } => self.admit(flow, &terms, delays, now),
            Action::Change { flow, terms } => Reply::Changed(self.change(flow, &terms, now)),
            Action::Settle(mark) => Reply::Settled(self.settle(mark)),
            Action::Release { flow } => self.release(flow),
            Action::SwapClassifier(new) => {
                Reply::Classifier(std::mem::replace(&mut self.classifier, new))
            }
            Action::ReadFlow { flow, mut spare } => {
                Reply::Flow(self.read_flow(flow, &mut spare), spare)
            }
            Action::ReadPort { mut spare } => Reply::Port(self.read_port(&mut spare), spare),
            Action::SetLink { up } => {
                self.path.audit.port.link_up = up;
                Reply::Done
            }
            Action::Reshape(mut reshape) => {
                self.reshape(&mut reshape, now);
                Reply::Reshaped(reshape)
            }
        }
    }

    /// Admitting best-effort again gives it a histogram.
    fn admit(
        &mut self,
        flow: FlowId,
        terms: &FlowTerms,
        delays: Option<Box<DelayCounts>>,
        now: Nanos,
    ) -> Reply {
        let old_delays = self.path.audit.reset(flow, delays);
        self.path.foresight.admitted(flow);
        if flow == BEST_EFFORT {
            self.change(flow, terms, now);
        } else {
            self.set_terms(flow, terms);
            self.scheduler.as_dyn().admit(flow, terms.rate);
            self.scheduler.as_dyn().set_delay(flow, terms.delay);
        }
        match old_delays {
            None => Reply::Done,
            old_delays => Reply::Released(old_delays),
        }
    }

    fn change(&mut self, flow: FlowId, terms: &FlowTerms, now: Nanos) -> Mark {
        self.set_terms(flow, terms);
        self.scheduler.as_dyn().set_delay(flow, terms.delay);
        let stamp = if flow == BEST_EFFORT {
            self.set_best_effort_rate(terms.rate, now)
        } else {
            self.set_rate(flow, terms.rate, now)
        };
        self.refeed(flow);
        Mark {
            generation: self.path.generation,
            stamp,
        }
    }

    fn set_terms(&mut self, flow: FlowId, terms: &FlowTerms) {
        let path = &mut self.path;
        let front = path
            .fronts
            .set_terms(path.queues.front(flow), flow, terms, &path.spec);
        path.queues.set_terms(flow, terms, front);
    }

    /// Lets a flow's front act on new terms.
    fn refeed(&mut self, flow: FlowId) {
        let (front, now) = (self.path.queues.front(flow), self.path.wire.event_time());
        if front != NO_FRONT && self.path.queues.len(flow) > 0 {
            self.path
                .feed(self.scheduler.as_dyn(), front, 1, now, &mut Bin);
            self.path.wire.wanted_from = Time::ZERO;
        }
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Nanos) -> Time {
        let (scheduler, service_now) = (self.scheduler.as_dyn(), self.path.wire.event_time());
        if let Some(old) = scheduler.rate_in_force(flow).filter(|&old| old != rate) {
            self.path
                .audit
                .restart(flow, (old, rate), now.into(), service_now);
        }
        scheduler.set_rate(flow, rate, service_now)
    }

    fn set_best_effort_rate(&mut self, rate: Rate, now: Nanos) -> Time {
        let was = self.path.best_effort;
        if rate >= Rate::MIN {
            let stamp = self.set_rate(BEST_EFFORT, rate, now);
            self.path.best_effort = BestEffort::Scheduled;
            if was == BestEffort::Unscheduled {
                self.schedule_backlog(BEST_EFFORT, now);
            }
            return stamp;
        }
        if was == BestEffort::Scheduled && BestEffort::without_rate(&self.path.spec) != was {
            self.path.best_effort = match self.path.queues.len(BEST_EFFORT) {
                0 => BestEffort::Unscheduled,
                _ => BestEffort::Leaving,
            };
        }
        self.scheduler.as_dyn().stamp(BEST_EFFORT)
    }

    /// Shows the scheduler a queue that it has not seen, as if all of it arrived now.
    fn schedule_backlog(&mut self, flow: FlowId, now: Nanos) {
        let (scheduler, service_now) = (self.scheduler.as_dyn(), self.path.wire.event_time());
        for (place, packet) in self.path.queues.packets(flow).enumerate() {
            scheduler.arrive(flow, packet, place == 0, service_now);
        }
        let same_rate = (Rate::MIN, Rate::MIN);
        self.path
            .audit
            .restart(flow, same_rate, now.into(), service_now);
    }

    fn settle(&mut self, mark: Mark) -> bool {
        let now = self.path.wire.event_time();
        mark.generation != self.path.generation
            || (self.path.best_effort != BestEffort::Leaving
                && self.scheduler.as_dyn().has_passed(mark.stamp, now))
    }

    fn release(&mut self, flow: FlowId) -> Reply {
        let (scheduler, now) = (self.scheduler.as_dyn(), self.path.wire.event_time());
        if self.path.queues.len(flow) > 0 || !scheduler.has_passed(scheduler.stamp(flow), now) {
            return Reply::StillLive;
        }
        self.path.fronts.close(self.path.queues.front(flow));
        self.path
            .queues
            .set_terms(flow, &FlowTerms::new(Rate::ZERO), NO_FRONT);
        Reply::Released(self.path.audit.reset(flow, None))
    }

    fn reshape(&mut self, reshape: &mut Reshape, now: Nanos) {
        std::mem::swap(&mut self.scheduler, &mut reshape.scheduler);
        self.path.spec = reshape.spec;
        self.path.best_effort = reshape.best_effort;
        self.path.generation += 1;
        self.path.wire.reshape(&reshape.spec);
        for &flow in &reshape.flows {
            self.path
                .fronts
                .reshape(self.path.queues.front(flow), &reshape.spec);
            if self.path.queues.has_head(flow) && self.path.is_scheduled(flow) {
                self.schedule_backlog(flow, now);
            }
        }
    }

    fn read_flow(&mut self, flow: FlowId, spare: &mut Option<Box<DelayCounts>>) -> FlowStats {
        let (scheduler, now) = (self.scheduler.as_dyn(), self.path.wire.event_time());
        let queued_packets = self.path.queues.len(flow);
        FlowStats {
            queued_packets,
            live: queued_packets > 0 || scheduler.stamp(flow) > scheduler.clock(now),
            ..self.path.audit.read_flow(flow, spare)
        }
    }

    fn read_port(&mut self, spare: &mut Option<Box<DelayCounts>>) -> PortStats {
        let mut stats = self.path.audit.read_port(spare);
        stats.queued_packets = self.queued();
        self.path.wire.report(&mut stats);
        stats
    }
}
