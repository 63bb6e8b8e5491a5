//! Carries the ledger's changes out on one port, so that live rates never sum to more than C.
//!
//! A change that takes rate goes in three steps: best-effort is lowered, what it gave up drains,
//! and only then does the flow get it. Changes wait their turn here, and the control thread never
//! waits with them.

mod best_effort;
mod drain;
mod reshape;
mod seats;

use std::collections::VecDeque;

use best_effort::BestEffort;
use drain::Drains;
use shiftplane_sched::Rate;
use shiftplane_switch::Classifier;

use super::histograms::Histograms;
use super::workers::PortLink;
use crate::ledger::{Blueprint, Book, Edit, Load, Port, PortPlan};
use crate::spec::Name;

/// Names a request that awaits its answer.
pub(super) type Ticket = u64;

/// One port as its worker has it, and the changes on their way there.
pub(crate) struct Keeper {
    port: Port,
    /// The most that the link can take. If `port` asks for more, everything is slowed to fit.
    link_limit: Rate,
    best_effort: BestEffort,
    drains: Drains,
    /// The same as the worker's. It stands in while that one is edited.
    spare_classifier: Box<Classifier>,
    jobs: VecDeque<Job>,
}

/// All else that work on a port touches.
pub(super) struct Site<'a> {
    pub link: PortLink<'a>,
    pub book: &'a mut Book,
    pub histograms: &'a mut Histograms,
    pub port_names: &'a [Name],
}

struct Job {
    ticket: Ticket,
    part: PortPlan,
    /// What it takes on top of what the worker holds, when that was last worked out.
    growth: Load,
    /// It has given up what it frees, and has yet to take what it needs.
    shrunk: bool,
    /// The worker has all of it, but may still be sending packets under earlier delays.
    made: bool,
}

impl Job {
    fn mentions(&self, name: &Name) -> bool {
        self.part.edits.iter().any(|edit| edit.name() == name)
    }

    /// Whether it takes nothing, and touches nothing that `earlier` does.
    fn may_pass(&self, earlier: &Self) -> bool {
        // Larger changes keep their place, since comparing them is not worth its time.
        const FEW: usize = 16;
        let edits = &self.part.edits;
        let takes_nothing = |edit: &Edit| {
            let has_delay = edit
                .new
                .as_ref()
                .is_some_and(|flow| flow.terms.delay.is_some());
            edit.after().fits(edit.before()) && !has_delay
        };
        self.part.reshape.is_none()
            && earlier.part.reshape.is_none()
            && !self.part.drain_first
            && (1..=FEW).contains(&edits.len())
            && (edits.iter()).all(|edit| takes_nothing(edit) && !earlier.mentions(edit.name()))
    }
}

impl Keeper {
    /// For a port that starts as `blueprint` has it.
    pub fn new(blueprint: &Blueprint, classifier: Box<Classifier>) -> Self {
        Self {
            port: blueprint.port.clone(),
            link_limit: Rate::MAX,
            best_effort: BestEffort::new(blueprint.best_effort().rate),
            drains: Drains::default(),
            spare_classifier: classifier,
            jobs: VecDeque::new(),
        }
    }

    /// Whether anything waits or drains.
    pub fn is_busy(&self) -> bool {
        self.has_jobs() || !self.drains.is_empty()
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// Whether a change to this flow is still on its way.
    pub fn is_changing(&self, name: &Name) -> bool {
        self.jobs.iter().any(|job| job.mentions(name))
    }

    pub(super) fn enqueue(&mut self, ticket: Ticket, part: PortPlan, book: &Book) {
        let job = Job {
            ticket,
            growth: part.growth(book),
            part,
            shrunk: false,
            made: false,
        };
        if self.jobs.iter().all(|earlier| job.may_pass(earlier)) {
            self.jobs.push_front(job);
        } else {
            self.jobs.push_back(job);
        }
    }

    /// Does all that can be done now, and adds the tickets of finished jobs to `done`.
    pub(super) fn advance(&mut self, site: &mut Site, done: &mut Vec<Ticket>) {
        while let Some(mut job) = self.jobs.pop_front() {
            if !self.attempt(&mut job, site) {
                return self.jobs.push_front(job);
            }
            done.push(job.ticket);
        }
        self.fit_best_effort(Rate::ZERO, site);
    }

    fn attempt(&mut self, job: &mut Job, site: &mut Site) -> bool {
        if !job.made && self.make(job, site) {
            (job.made, job.growth) = (true, Load::NONE);
        }
        job.made && self.delays_apply(&job.part.edits, site)
    }

    fn make(&mut self, job: &mut Job, site: &mut Site) -> bool {
        self.drains.free_names(&job.part.edits, site.book);
        if !job.shrunk && (job.part.drain_first || !self.has_room(job, site.book)) {
            self.shrink(&job.part.edits, site);
            self.drain(site);
            job.shrunk = true;
        }
        if !self.has_room(job, site.book)
            || (job.shrunk && !self.delays_apply(&job.part.edits, site))
        {
            return false;
        }
        let growth = Rate(job.growth.rate);
        if let Some(port) = &job.part.reshape {
            if !self.reshape(port, growth, site) {
                return false;
            }
        } else if growth > Rate::ZERO {
            self.fit_best_effort(growth, site);
            let taken = Rate(site.book.totals().held.rate) + growth;
            if !self
                .best_effort
                .is_within(self.port.spec.rate - taken, &mut site.link)
            {
                return false;
            }
        }
        self.complete(&job.part.edits, job.shrunk, site);
        true
    }

    fn has_room(&self, job: &mut Job, book: &Book) -> bool {
        job.growth = job.part.growth(book);
        let capacity = job.part.reshape.as_ref().unwrap_or(&self.port).capacity();
        let has_drained = |edit: &Edit| book.held(edit.name()).fits(edit.after());
        (book.totals().held + job.growth).fits(capacity)
            && (!job.part.drain_first || job.part.edits.iter().all(has_drained))
    }

    /// Gives best-effort all but what flows hold, `growth`, and what the waiting jobs will take.
    fn fit_best_effort(&mut self, growth: Rate, site: &mut Site) {
        let waiting: u64 = self.jobs.iter().map(|job| job.growth.rate).sum();
        let taken = Rate(site.book.totals().held.rate + waiting) + growth;
        let rate = self.port.best_effort_rate(taken);
        let terms = self.on_wire(self.port.best_effort_terms(rate));
        self.best_effort.set(rate, terms, &mut site.link);
    }
}
