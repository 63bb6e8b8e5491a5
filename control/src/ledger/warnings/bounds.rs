//! Names the flows whose stated delay bound grows, ends or starts again.

use rustc_hash::FxHashSet;
use shiftplane_sched::Nanos;
use shiftplane_switch::PortId;

use crate::Warning;
use crate::ledger::{Edit, Flow, Ledger, PortPlan};
use crate::spec::Name;
use crate::units::show_time;

const RESTARTED: &str = "any waiting packets' delay bound counted afresh from now";

/// A flow, its bound, and its next one.
type Worsening<'a> = (&'a Name, Nanos, Option<Nanos>);

impl Ledger {
    pub(super) fn worse_bounds(
        &self,
        part: &PortPlan,
        replaces_any: bool,
    ) -> impl Iterator<Item = Warning> {
        let book = self.book(part.port);
        let port = part.reshape.as_ref().unwrap_or(&book.port);
        let edited = part.edits.iter().filter_map(|edit| {
            let new = edit.new.as_ref().filter(|_| replaces_any)?;
            // A flow that comes from another port has no `old` in this part.
            let old = edit
                .old
                .as_ref()
                .or_else(|| self.admitted(&new.spec.name))?;
            Some((&**old, &**new))
        });
        let mut untouched = Vec::new();
        if port.spec != book.port.spec {
            let names: FxHashSet<_> = part.edits.iter().map(Edit::name).collect();
            let flows = self.flows_with_bursts(part.port);
            untouched.extend(flows.filter(|flow| !names.contains(&flow.spec.name)));
        }
        let all = edited.chain(untouched.into_iter().map(|flow| (flow, flow)));
        let restarts = !port.keeps_scheduler_of(&book.port);
        let mut restarted = Vec::new();
        let worse = all.filter_map(|(old, new)| {
            let (before, after) = (self.stated_bound(old)?, new.delay_bound(&port.spec));
            let is_worse = after.is_none_or(|after| after > before);
            if restarts && !is_worse {
                restarted.push((&new.spec.name, before, None));
            }
            is_worse.then_some((&new.spec.name, before, after))
        });
        let (grown, void) = worse.partition(|(.., after)| after.is_some());
        let name = &port.config.name;
        let warnings = [
            describe("bound_grew", name, "a longer delay bound", grown),
            describe("bound_void", name, "no delay bound any more", void),
            describe("bound_restarted", name, RESTARTED, restarted),
        ];
        warnings.into_iter().flatten()
    }

    /// For a port whose link is too slow for its flows.
    pub(crate) fn void_bounds(&self, port: PortId) -> Option<Warning> {
        let void = (self.flows_with_bursts(port))
            .filter_map(|flow| Some((&flow.spec.name, self.stated_bound(flow)?, None)));
        let what = "no delay bound while the link is this slow";
        describe(
            "bound_void",
            &self.port_names[port.index()],
            what,
            void.collect(),
        )
    }

    fn flows_with_bursts(&self, port: PortId) -> impl Iterator<Item = &Flow> {
        let admitted = self.book(port).entries().filter(|entry| entry.admitted);
        (admitted.map(|entry| &*entry.flow)).filter(|flow| flow.spec.burst.is_some())
    }

    fn stated_bound(&self, flow: &Flow) -> Option<Nanos> {
        flow.delay_bound(&self.book(flow.port).port.spec)
    }
}

fn describe(code: &str, port: &Name, what: &str, mut flows: Vec<Worsening>) -> Option<Warning> {
    // Those that grow by the largest factor come first, or else those that had the shortest bound.
    let factor = |&(_, before, after): &Worsening| {
        after.map_or(1.0, |after| after.0 as f64) / before.0 as f64
    };
    let order =
        |a: &Worsening, b: &Worsening| factor(b).total_cmp(&factor(a)).then_with(|| a.0.cmp(b.0));
    let count = flows.len();
    if count > Warning::MOST_FLOWS {
        flows.select_nth_unstable_by(Warning::MOST_FLOWS, order);
        flows.truncate(Warning::MOST_FLOWS);
    }
    flows.sort_unstable_by(order);
    let mut list = Vec::from_iter(flows.iter().map(show)).join(", ");
    if count > flows.len() {
        list += &format!(", and {} more", count - flows.len());
    }
    let subject = match count {
        0 => return None,
        1 => "1 flow has".to_owned(),
        _ => format!("{count} flows have"),
    };
    let message = format!("port `{port}`: {subject} {what}: {list}");
    Some(Warning::new(code, message, flows.iter().map(|flow| flow.0)))
}

fn show(&(name, before, after): &Worsening) -> String {
    let old = show_time(before);
    match after.map(|after| (after, show_time(after))) {
        None => format!("`{name}` had {old}"),
        Some((after, new)) if new == old => {
            format!("`{name}` from {old} by {}", show_time(after - before))
        }
        Some((_, new)) => format!("`{name}` from {old} to {new}"),
    }
}
