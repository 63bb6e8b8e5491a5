//! The log of changes, and of who made them.

use crate::ledger::Edit;
use crate::sources::{Holds, Proposal};
use crate::spec::PortChange;
use crate::store::Record;

/// A change to more flows than this is logged by name alone, this many to a line.
const FLOWS_IN_FULL: usize = 100;

pub(super) fn change(Proposal { plan, effects }: &Proposal, holds: &Holds, who: &str) {
    if !tracing::enabled!(tracing::Level::INFO) {
        return;
    }
    for port in plan.ports.iter().filter_map(|part| part.reshape.as_ref()) {
        let settings = serde_json::json!(PortChange::of(&port.config));
        tracing::info!("{who} changed port `{}`: {settings}", port.config.name);
    }
    // A port's change also works its flows' bounds out again, which changes nothing they asked for.
    let asked_for = || {
        plan.edits().filter(|edit| match (&edit.old, &edit.new) {
            (Some(old), Some(new)) => (&old.spec, old.origin) != (&new.spec, new.origin),
            _ => true,
        })
    };
    if asked_for().count() <= FLOWS_IN_FULL {
        for edit in asked_for() {
            let spec = serde_json::json!(edit.flow().spec);
            tracing::info!("{who} {} flow `{}`: {spec}", verb(edit), edit.name());
        }
    } else {
        for action in ["added", "changed", "removed"] {
            let edits = asked_for().filter(|edit| verb(edit) == action);
            let names: Vec<&str> = edits.map(|edit| &**edit.name()).collect();
            for names in names.chunks(FLOWS_IN_FULL) {
                tracing::info!("{who} {action} flows `{}`", names.join("` `"));
            }
        }
    }
    for record in &effects.records {
        if let Record::Put(flow) = record
            && holds.expiry(&flow.spec.name).is_some()
        {
            tracing::info!("{who} confirmed flow `{}`", flow.spec.name);
        }
    }
    crate::sources::warn_of_overrides(&effects.overridden);
}

fn verb(edit: &Edit) -> &'static str {
    match (&edit.old, &edit.new) {
        (None, _) => "added",
        (_, None) => "removed",
        _ => "changed",
    }
}
