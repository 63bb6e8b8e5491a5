//! Whether a port's matches make its classifier slow.

use std::sync::Arc;

use shiftplane_switch::MatchCost;

use crate::Warning;
use crate::ledger::Flow;
use crate::spec::Name;

/// What one port's matches cost a packet.
#[derive(Clone)]
pub(in crate::ledger) struct ClassifierCost {
    cost: MatchCost,
    port_names: Arc<[Name]>,
}

impl ClassifierCost {
    pub fn new(port_names: Arc<[Name]>) -> Self {
        let cost = MatchCost::default();
        Self { cost, port_names }
    }

    /// Says whether the flow brings a new set of fields or a new length.
    pub fn add(&mut self, flow: &Flow) -> bool {
        let rules = flow.each_rule(&self.port_names);
        rules.fold(false, |is_new, rule| self.cost.add(&rule) | is_new)
    }

    pub fn remove(&mut self, flow: &Flow) {
        (flow.each_rule(&self.port_names)).for_each(|rule| self.cost.remove(&rule));
    }

    /// If it is slow.
    pub(super) fn warning(&self, port: &Name) -> Option<Warning> {
        self.warning_naming(port, [])
    }

    /// If a change leaves it slow, and slower than it is. It names the flows that add to the cost.
    pub(super) fn warning_after<'a>(
        &self,
        leaving: impl Iterator<Item = &'a Arc<Flow>>,
        arriving: impl Iterator<Item = &'a Arc<Flow>>,
        port: &Name,
    ) -> Option<Warning> {
        let mut after = self.clone();
        let causes = arriving.filter(|flow| after.add(flow));
        let causes: Vec<_> = causes.map(|flow| &flow.spec.name).collect();
        leaving.for_each(|flow| after.remove(flow));
        (after.warning_naming(port, causes)).filter(|_| after.cost.lookups() > self.cost.lookups())
    }

    fn warning_naming<'a>(
        &self,
        port: &Name,
        flows: impl IntoIterator<Item = &'a Name>,
    ) -> Option<Warning> {
        let (lookups, most) = (self.cost.lookups(), MatchCost::SLOW);
        (lookups > most).then(|| {
            let message = format!(
                "port `{port}`: its matches cost a packet up to {lookups} look-ups. With more \
                 than {most}, a flood of small frames may outrun the worker: use fewer different \
                 sets of fields, or fewer lengths where a match has two prefixes or ranges"
            );
            Warning::new("slow_classifier", message, flows)
        })
    }
}
