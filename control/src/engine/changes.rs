//! A change's way from request to answer.

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::PortId;

use super::keeper::Ticket;
use super::{Engine, log};
use crate::ledger::{Load, Plan, PortPlan};
use crate::request::{Batch, Change, MAX_BATCH, Options};
use crate::sources::Proposal;
use crate::spec::Name;
use crate::view::{Applied, FlowView, PortView, Summary};
use crate::{Code, Refusal, Warning};

/// Where an answer goes.
pub(crate) type Answer = tokio::sync::oneshot::Sender<Result<Applied, Refusal>>;

/// A change that has not been decided.
pub(super) struct Submission {
    change: Change,
    options: Options,
    who: String,
    answer: Answer,
    /// When to stop waiting for others' flows to drain.
    deadline: Nanos,
    /// What each port had taken when it was last refused.
    occupied: Vec<Load>,
}

/// A change that is in the ledger, and not yet on every worker.
pub(super) struct InFlight {
    parts_left: usize,
    applied: Applied,
    answer: Answer,
}

impl Engine {
    /// Makes a change, and sends `answer` once it is in force or refused.
    pub fn submit(&mut self, change: Change, options: Options, who: String, answer: Answer) {
        let deadline = self.dataplane.now() + options.wait.map_or(Nanos::ZERO, |wait| wait.0);
        // What has drained since the last look must not count against it.
        for port in self.ports() {
            if self.keepers[port.index()].is_busy() && self.halted_at.is_none() {
                self.advance(port);
            }
        }
        self.decide(Submission {
            change,
            options,
            who,
            answer,
            deadline,
            occupied: Vec::new(),
        });
    }

    pub(super) fn retry_parked(&mut self) {
        for parked in std::mem::take(&mut self.parked) {
            if parked.answer.is_closed() {
                continue;
            }
            if self.dataplane.now() < parked.deadline && parked.occupied == self.occupied() {
                self.parked.push(parked);
            } else {
                self.decide(parked);
            }
        }
    }

    pub(super) fn expire_holds(&mut self) {
        let mut delete = self.sources.holds.expired(self.dataplane.now());
        delete.truncate(MAX_BATCH);
        if !delete.is_empty() {
            let batch = Change::Batch(Batch {
                delete,
                ..Batch::default()
            });
            let (answer, _) = tokio::sync::oneshot::channel();
            self.submit(batch, Options::default(), "an expired hold".into(), answer);
        }
    }

    /// For a switch that has stopped: what is stored stands, and the rest is refused.
    pub(super) fn answer_all_waiting(&mut self) {
        for (_, change) in self.in_flight.drain() {
            let _ = change.answer.send(Ok(change.applied));
        }
        for parked in std::mem::take(&mut self.parked) {
            self.decide(parked);
        }
    }

    fn decide(&mut self, mut submission: Submission) {
        let Submission {
            change,
            options,
            who,
            ..
        } = &submission;
        let now = self.dataplane.now();
        let outcome = match self.propose(change, options, now) {
            Ok(proposal) if options.dry_run => Ok(self.preview(change, &proposal)),
            Ok(proposal) => {
                let applied = self.preview(change, &proposal);
                match self.accept(proposal, &applied.warnings, who) {
                    Ok(plan) => return self.carry_out(plan, applied, submission.answer),
                    Err(refusal) => Err(refusal),
                }
            }
            Err(refusal) if refusal.code == Code::Draining && now < submission.deadline => {
                submission.occupied = self.occupied();
                return self.parked.push(submission);
            }
            Err(refusal) => Err(refusal),
        };
        let _ = submission.answer.send(outcome);
    }

    fn propose(&self, change: &Change, options: &Options, now: Nanos) -> Result<Proposal, Refusal> {
        if self.halted_at.is_some() {
            return Err(Refusal::new(Code::Unavailable, "the switch is stopping"));
        }
        let proposal = self.sources.propose(&self.ledger, change, options, now)?;
        (proposal.plan.ports.iter()).try_for_each(|part| self.check_link(part))?;
        Ok(proposal)
    }

    /// Stores a proposal. Nothing can fail after that.
    fn accept(
        &mut self,
        proposal: Proposal,
        warnings: &[Warning],
        who: &str,
    ) -> Result<Plan, Refusal> {
        if let Some(store) = &mut self.store {
            store.write(&proposal.effects.records, who)?;
        }
        log::change(&proposal, &self.sources.holds, who);
        warnings.iter().for_each(Warning::log);
        self.sources.commit(proposal.effects);
        Ok(proposal.plan)
    }

    pub(super) fn carry_out(&mut self, mut plan: Plan, applied: Applied, answer: Answer) {
        self.ledger.commit(&plan);
        for port in self.ports_to_await(&plan, &applied) {
            plan.ports.push(PortPlan {
                port,
                reshape: None,
                edits: Vec::new(),
                drain_first: false,
            });
        }
        self.last_ticket += 1;
        let (ticket, parts_left) = (self.last_ticket, plan.ports.len() + 1);
        self.in_flight.insert(
            ticket,
            InFlight {
                parts_left,
                applied,
                answer,
            },
        );
        for part in plan.ports {
            let port = part.port;
            self.keepers[port.index()].enqueue(ticket, part, self.ledger.book(port));
            self.advance(port);
        }
        self.part_done(ticket);
    }

    /// What a request finds already in the ledger may not be in force yet, as when it is repeated
    /// while the first still waits. It must then wait too.
    fn ports_to_await(&self, plan: &Plan, applied: &Applied) -> Vec<PortId> {
        if plan.unchanged == 0 && !plan.ports.is_empty() {
            return Vec::new();
        }
        let is_behind = |port: &PortId| {
            let keeper = &self.keepers[port.index()];
            match &applied.flow {
                Some(flow) => keeper.is_changing(&flow.name),
                None => keeper.has_jobs(),
            }
        };
        self.ports().filter(is_behind).collect()
    }

    pub(super) fn part_done(&mut self, ticket: Ticket) {
        let Some(mut change) = self.in_flight.remove(&ticket) else {
            return;
        };
        change.parts_left -= 1;
        if change.parts_left > 0 {
            self.in_flight.insert(ticket, change);
            return;
        }
        let Applied { flow, port, .. } = &mut change.applied;
        // The answer shows this change's terms, even if a later one has replaced them.
        if let Some(view) = flow
            && let Ok(now) = self.flow(&view.name)
        {
            (view.state, view.stats, view.expires_in_ns) =
                (now.state, now.stats, now.expires_in_ns);
        }
        if let Some(view) = port
            && let Ok(now) = self.port(&view.name)
        {
            *view = now;
        }
        let _ = change.answer.send(Ok(change.applied));
    }

    /// The answer to a change, but for what only the workers know.
    fn preview(&self, change: &Change, Proposal { plan, effects }: &Proposal) -> Applied {
        let (flow, port) = match change {
            Change::Put(spec) => (self.planned_flow(&spec.name, plan), None),
            Change::Confirm(name) => (self.planned_flow(name, plan), None),
            Change::Port(name, _) => (None, self.planned_port(name, plan)),
            _ => (None, None),
        };
        let summary = Summary {
            added: plan.added,
            changed: plan.changed,
            removed: plan.removed,
            unchanged: plan.unchanged,
            ports_changed: plan
                .ports
                .iter()
                .filter(|part| part.reshape.is_some())
                .count(),
            overridden: effects.overridden.clone(),
        };
        Applied {
            summary,
            flow,
            port,
            warnings: self.ledger.warnings_of(plan),
        }
    }

    fn planned_flow(&self, name: &Name, plan: &Plan) -> Option<FlowView> {
        let planned = plan.edits().find_map(|edit| edit.new.as_ref());
        let flow = planned.or_else(|| self.ledger.admitted(name))?;
        Some(FlowView::new(flow, &self.ledger.book(flow.port).port))
    }

    fn planned_port(&self, name: &Name, plan: &Plan) -> Option<PortView> {
        let book = self.ledger.book(self.ledger.port_id(name).ok()?);
        let port = plan.ports.first().and_then(|part| part.reshape.as_ref());
        let admitted = (plan.edits()).fold(book.totals().admitted, |sum, edit| {
            sum + edit.after() - edit.before()
        });
        Some(PortView::new(
            port.unwrap_or(&book.port),
            admitted,
            Rate::ZERO,
        ))
    }

    fn occupied(&self) -> Vec<Load> {
        self.ports()
            .map(|port| self.ledger.book(port).totals().occupied)
            .collect()
    }
}
