//! Gives flows their terms and their matches on the worker.

use std::sync::Arc;

use shiftplane_sched::FlowId;
use shiftplane_switch::{Action, FlowTerms, Reply};

use super::{Keeper, Site};
use crate::ledger::{Edit, Flow, Load};

/// A flow whose matches change, as it was and as it will be.
type Rematch<'a> = (FlowId, Option<&'a Flow>, Option<&'a Flow>);

impl Keeper {
    /// Gives up all that `edits` free, and takes nothing.
    pub(super) fn shrink(&mut self, edits: &[Edit], site: &mut Site) {
        let lowered = edits.iter().filter_map(|edit| {
            let (old, new) = (edit.old.as_ref()?, edit.new.as_ref()?);
            let terms = FlowTerms {
                rate: old.terms.rate.min(new.terms.rate),
                set_aside: old.terms.set_aside.min(new.terms.set_aside),
                delay: old
                    .terms
                    .delay
                    .zip(new.terms.delay)
                    .map(|(old, new)| old.max(new)),
                ..old.terms
            };
            (terms != old.terms).then_some((old, terms))
        });
        self.set_terms(lowered.collect(), site);
        self.rematch(edits.iter().filter(|edit| edit.new.is_none()), site);
    }

    /// Makes all of `edits`, for which there is room. The matches change in one step.
    pub(super) fn complete(&mut self, edits: &[Edit], shrunk: bool, site: &mut Site) {
        let changed = edits.iter().filter_map(|edit| {
            let new = edit.new.as_ref()?;
            let is_same = edit.old.as_ref().is_some_and(|old| old.terms == new.terms);
            (!is_same).then_some((new, new.terms))
        });
        self.set_terms(changed.collect(), site);
        self.rematch(
            edits.iter().filter(|edit| edit.new.is_some() || !shrunk),
            site,
        );
    }

    /// A new `delay` waits for the packets that came under the old one. Until then a shorter one
    /// does not hold, and a longer one frees nothing.
    pub(super) fn delays_apply(&self, edits: &[Edit], site: &mut Site) -> bool {
        if !self.port.spec.discipline.traits().takes_delay {
            return true;
        }
        let questions = edits.iter().filter_map(|edit| {
            let (old, new) = (edit.old.as_ref()?, edit.new.as_ref()?);
            let flow = site.book.seat(edit.name())?.id;
            (old.terms.delay != new.terms.delay).then_some(Action::AskApplied { flow })
        });
        let replies = site.link.ask_all(questions);
        (replies.iter()).all(|reply| matches!(reply, Reply::Settled(true)))
    }

    fn set_terms(&mut self, flows: Vec<(&Arc<Flow>, FlowTerms)>, site: &mut Site) {
        let mut actions = Vec::with_capacity(flows.len());
        let mut holds_more = Vec::with_capacity(flows.len());
        for (admitted, terms) in &flows {
            let was_seated = site.book.seat(&admitted.spec.name).is_some();
            let seat = site.book.hold(admitted, terms);
            holds_more.push(seat.load() != Load::of(terms));
            let (flow, terms) = (seat.id, self.on_wire(*terms));
            actions.push(if was_seated {
                // It may have been removed, and be back before it has drained.
                self.drains.stay(flow);
                Action::Change { flow, terms }
            } else {
                let delays = site.histograms.open(site.link.port, flow);
                Action::Admit {
                    flow,
                    terms,
                    delays,
                }
            });
        }
        let mut asked = flows.iter().zip(holds_more);
        site.link.send(actions, |reply| {
            if let (Some(((flow, terms), holds_more)), Reply::Changed(mark)) = (asked.next(), reply)
            {
                self.drains
                    .set_lowered(&flow.spec.name, holds_more.then_some((mark, *terms)));
            }
        });
    }

    fn rematch<'a>(&mut self, edits: impl Iterator<Item = &'a Edit>, site: &mut Site) {
        let mut changes: Vec<Rematch> = Vec::new();
        for edit in edits {
            let seat = site
                .book
                .seat(edit.name())
                .expect("a flow on the worker has a seat");
            if edit.new.is_none() {
                self.drains.leave(edit.flow(), seat.id);
            }
            let [old, new] = [&edit.old, &edit.new]
                .map(|flow| flow.as_deref().filter(|flow| !flow.spec.matches.is_empty()));
            let rank = |flow: &'a Flow| (flow.spec.priority, &flow.spec.matches);
            if old.map(rank) != new.map(rank) {
                changes.push((seat.id, old, new));
            }
        }
        if changes.is_empty() {
            return;
        }
        // Each copy is edited in turn, so the worker ends on the one that is in its cache.
        for _ in 0..2 {
            let mut edited = std::mem::take(&mut self.spare_classifier);
            for &(id, old, new) in &changes {
                old.inspect(|old| edited.remove(id, &old.rules(site.port_names)));
                new.inspect(|new| new.add_to(&mut edited, id, site.port_names));
            }
            match site.link.ask(Action::SwapClassifier(edited)) {
                Reply::Classifier(former) => self.spare_classifier = former,
                _ => return,
            }
        }
    }
}
