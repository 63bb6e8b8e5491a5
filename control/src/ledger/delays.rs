//! The admission test of the disciplines that give each flow a `delay`.

use std::collections::HashSet;

use shiftplane_sched::{Nanos, Rate, Unschedulable};
use shiftplane_switch::FlowTerms;

use super::{Edit, Ledger, Port, PortPlan};
use crate::{Code, Refusal};

/// A flow's rate and its `delay`.
type Demand = (Rate, Option<Nanos>);

impl Port {
    /// Whether flows on these terms can all keep their delays here.
    pub fn check_delays(
        &self,
        flows: impl Iterator<Item = FlowTerms>,
    ) -> Result<(), Unschedulable> {
        self.check_demands(flows.map(|terms| (terms.rate, terms.delay)))
    }

    fn check_demands(&self, demands: impl Iterator<Item = Demand>) -> Result<(), Unschedulable> {
        let (mut others, mut delayed) = (self.best_effort_min, Vec::new());
        for demand in demands {
            match demand {
                (rate, Some(delay)) => delayed.push((rate, delay)),
                (rate, None) => others += rate,
            }
        }
        (self.spec.discipline).check_delays(&self.spec.link(), others, &delayed)
    }
}

impl Ledger {
    /// Whether the part must first give up what it frees. Unlike the other
    /// tests, this one visits every flow of the port.
    pub(super) fn check_delays(&self, part: &PortPlan) -> Result<bool, Refusal> {
        let book = self.book(part.port);
        let port = part.reshape.as_ref().unwrap_or(&book.port);
        let new = || part.edits.iter().filter_map(|edit| edit.new.as_ref());
        if !port.spec.discipline.traits().takes_delay
            || (part.reshape.is_none() && new().count() == 0)
        {
            return Ok(false);
        }
        let replacing = part.edits.iter().filter(|edit| !edit.starts_afresh);
        let edited: HashSet<_> = replacing.map(Edit::name).collect();
        let untouched = || {
            book.entries()
                .filter(|entry| !edited.contains(&entry.flow.spec.name))
        };
        let after = || new().map(|flow| (flow.terms.rate, flow.terms.delay));
        let held = || {
            untouched().map(|entry| {
                (
                    Rate(entry.promised().max(entry.held()).rate),
                    entry.flow.terms.delay,
                )
            })
        };
        let name = &*port.config.name;
        let refuse = |code, cause| Refusal::new(code, cause).with("port", name);

        let admitted = untouched().filter(|entry| entry.admitted);
        let admitted = admitted.map(|entry| (entry.flow.terms.rate, entry.flow.terms.delay));
        port.check_demands(admitted.chain(after())).map_err(|fault| {
            let cause = format!("port `{name}` cannot keep every flow's delay: {fault}");
            let refusal = refuse(Code::DelayUnreachable, cause).with("key", "delay");
            let within = |delay| matches!(fault, Unschedulable::TooTight { window, .. } if delay <= window);
            let culprit = new().rfind(|flow| flow.terms.delay.is_some_and(within));
            match culprit.or(new().next_back()) {
                Some(flow) => refusal.about("flow", &flow.spec.name),
                None => refusal,
            }
        })?;
        port.check_demands(held().chain(after())).map_err(|_| {
            let cause = format!(
                "port `{name}` can keep these delays only once earlier flows have drained; \
                 ask again with a wait"
            );
            refuse(Code::Draining, cause)
        })?;
        Ok(port
            .check_demands(held().chain(part.edits.iter().map(stricter)))
            .is_err())
    }
}

/// The higher rate and the shorter delay, of a flow's old and new.
fn stricter(edit: &Edit) -> Demand {
    let both = || {
        [&edit.old, &edit.new]
            .into_iter()
            .flatten()
            .map(|flow| flow.terms)
    };
    let rate = both().map(|terms| terms.rate).max().unwrap_or_default();
    (rate, both().filter_map(|terms| terms.delay).min())
}
