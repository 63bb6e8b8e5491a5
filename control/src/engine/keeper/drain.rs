//! Finds out when removed and lowered flows have let go of what they held.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use indexmap::IndexMap;
use shiftplane_sched::FlowId;
use shiftplane_switch::{Action, FlowTerms, Mark, Reply};

use super::{Keeper, Site};
use crate::ledger::{Book, Edit, Flow};
use crate::spec::Name;

/// How many flows are asked about before looking at the answers.
const ROUND: usize = 64;

#[derive(Default)]
pub(super) struct Drains {
    /// Flows that hold more than their terms, until the mark settles.
    lowered: HashMap<Name, (Mark, FlowTerms)>,
    by_mark: BTreeSet<(Mark, Name)>,
    /// Flows that no longer match.
    leaving: IndexMap<FlowId, Arc<Flow>>,
    /// How many of `leaving`, from the front, are still to be asked in this pass.
    unasked: usize,
}

impl Drains {
    pub fn is_empty(&self) -> bool {
        self.lowered.is_empty() && self.leaving.is_empty()
    }

    /// The terms in force, if they are less than the flow holds.
    pub fn lowered_to(&self, name: &str) -> Option<&FlowTerms> {
        self.lowered.get(name).map(|(_, terms)| terms)
    }

    pub fn set_lowered(&mut self, name: &Name, to: Option<(Mark, FlowTerms)>) {
        if let Some((mark, _)) = self.lowered.remove(name) {
            self.by_mark.remove(&(mark, name.clone()));
        }
        if let Some((mark, terms)) = to {
            self.by_mark.insert((mark, name.clone()));
            self.lowered.insert(name.clone(), (mark, terms));
        }
    }

    pub fn leave(&mut self, flow: &Arc<Flow>, id: FlowId) {
        self.leaving.insert(id, Arc::clone(flow));
        self.unasked = self.leaving.len();
    }

    pub fn stay(&mut self, id: FlowId) {
        self.leaving.swap_remove(&id);
    }

    /// Parts the new flows among `edits` from earlier ones of their names.
    pub fn free_names(&mut self, edits: &[Edit], book: &mut Book) {
        if self.leaving.is_empty() {
            return;
        }
        for edit in edits.iter().filter(|edit| edit.starts_afresh) {
            if let Some(earlier) = book
                .seat(edit.name())
                .and_then(|seat| self.leaving.get(&seat.id))
            {
                book.free_name(earlier);
                self.set_lowered(edit.name(), None);
            }
        }
    }

    fn settle_round(&mut self, site: &mut Site) -> bool {
        let first: Vec<_> = self.by_mark.iter().take(ROUND).cloned().collect();
        let replies = site
            .link
            .ask_all(first.iter().map(|(mark, _)| Action::Settle(*mark)));
        let settled = replies
            .iter()
            .take_while(|reply| matches!(reply, Reply::Settled(true)));
        let count = settled.count();
        for (_, name) in &first[..count] {
            site.book.settle(name, &self.lowered[name].1);
            self.set_lowered(name, None);
        }
        count > 0
    }

    fn release_round(&mut self, site: &mut Site) -> bool {
        let end = match self.unasked {
            0 => self.leaving.len(),
            unasked => unasked.min(self.leaving.len()),
        };
        self.unasked = end.saturating_sub(ROUND);
        // From the back, so that taking one out moves none that is still to be asked.
        let places = (self.unasked..end).rev();
        let ask = places.clone().map(|place| Action::Release {
            flow: self.leaving.keys()[place],
        });
        let mut any = false;
        for (place, reply) in places.zip(site.link.ask_all(ask)) {
            if let Reply::Released(_) = reply
                && let Some((id, flow)) = self.leaving.swap_remove_index(place)
            {
                let name = &flow.spec.name;
                if site.book.seat(name).is_some_and(|seat| seat.id == id) {
                    self.set_lowered(name, None);
                }
                site.book.release(name, id);
                site.histograms.close(site.link.port, id);
                any = true;
            }
        }
        any
    }
}

impl Keeper {
    /// Frees what has drained, and says whether anything had. It stops at a round that frees
    /// nothing, so flows that stay live cost the worker little however many they are.
    pub(in crate::engine) fn drain(&mut self, site: &mut Site) -> bool {
        let mut any = false;
        while !self.drains.lowered.is_empty() && self.drains.settle_round(site) {
            any = true;
        }
        while !self.drains.leaving.is_empty() && self.drains.release_round(site) {
            any = true;
        }
        any
    }
}
