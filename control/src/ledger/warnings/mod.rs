//! What a change, or a whole config, does that its author may not have meant.

mod bounds;
mod classifier;
mod overlaps;

use std::sync::Arc;

pub(super) use classifier::ClassifierCost;

use super::overlap::{self, Index, Leaving, Region};
use super::{Claim, Edit, Flow, Ledger, Plan};
use crate::Warning;

impl Ledger {
    /// The warnings that its flows would draw if they were all admitted now.
    pub fn warnings(&self) -> Vec<Warning> {
        let (none, leaving) = (Index::default(), Leaving::default());
        let found = overlap::find(&self.matches, &none, &leaving);
        let mut warnings = overlaps::describe(&found, &self.port_names);
        for (name, cost) in self.port_names.iter().zip(&self.classifier_costs) {
            warnings.extend(cost.warning(name));
        }
        warnings
    }

    /// What a plan that is not yet committed brings about. What was so before is not told again.
    pub(crate) fn warnings_of(&self, plan: &Plan) -> Vec<Warning> {
        let mut warnings = self.new_overlaps(plan);
        for part in &plan.ports {
            warnings.extend(self.worse_bounds(part, plan.changed > 0));
            let (cost, name) = (
                &self.classifier_costs[part.port.index()],
                &self.port_names[part.port.index()],
            );
            let edits = || part.edits.iter().filter(|edit| edit.changes_matching());
            warnings.extend(cost.warning_after(old(edits()), new(edits()), name));
        }
        warnings
    }

    fn new_overlaps(&self, plan: &Plan) -> Vec<Warning> {
        let edits = || plan.edits().filter(|edit| edit.changes_matching());
        let (mut arriving, mut leaving) = (Index::default(), Leaving::default());
        for flow in new(edits()) {
            for each in &flow.spec.matches.0 {
                arriving.insert(flow, &Region::of(each, &self.port_names));
            }
        }
        if new(edits()).next().is_some() {
            let claims = old(edits()).flat_map(Claim::all_of);
            for held in claims.filter_map(|claim| self.claims.get(&claim)) {
                leaving.insert(&held.flow, &held.region(&self.port_names), held.place);
            }
        }
        let found = overlap::find(&arriving, &self.matches, &leaving);
        overlaps::describe(&found, &self.port_names)
    }
}

impl Edit {
    fn changes_matching(&self) -> bool {
        let (Some(old), Some(new)) = (&self.old, &self.new) else {
            return true;
        };
        (old.spec.priority, &old.spec.matches) != (new.spec.priority, &new.spec.matches)
    }
}

fn old<'a>(edits: impl Iterator<Item = &'a Edit>) -> impl Iterator<Item = &'a Arc<Flow>> {
    edits.filter_map(|edit| edit.old.as_ref())
}

fn new<'a>(edits: impl Iterator<Item = &'a Edit>) -> impl Iterator<Item = &'a Arc<Flow>> {
    edits.filter_map(|edit| edit.new.as_ref())
}
