//! Says which flows overlap, and which of them gets the packets.

use std::cmp::Ordering;

use crate::Warning;
use crate::ledger::Flow;
use crate::ledger::overlap::{Found, Level, Region};
use crate::spec::Name;

/// The pairs that a message spells out, and the priorities that have a warning of their own.
const PAIRS_TOLD: usize = 3;
const LEVELS_TOLD: usize = 10;

pub(super) fn describe(levels: &[(Level, Found)], ports: &[Name]) -> Vec<Warning> {
    let (told, rest) = levels.split_at(levels.len().min(LEVELS_TOLD));
    let mut warnings = Vec::from_iter(told.iter().map(|(level, found)| {
        Warning::new("overlap", message(*level, found, ports), names(found))
    }));
    if !rest.is_empty() {
        let matches: usize = rest.iter().map(|(_, found)| found.matches).sum();
        let message = format!(
            "at least {matches} more matches partly overlap, at {} other priorities or ports",
            rest.len()
        );
        let flows = rest.iter().flat_map(|(_, found)| names(found));
        warnings.push(Warning::new("overlap", message, flows));
    }
    warnings
}

fn names<'a>(found: &'a Found) -> impl Iterator<Item = &'a Name> {
    found.pairs.iter().flatten().map(|flow| &flow.spec.name)
}

fn message((port, priority): Level, found: &Found, ports: &[Name]) -> String {
    let port = &ports[usize::from(port)];
    let contests = (found.pairs.iter().take(PAIRS_TOLD)).filter_map(|[a, b]| contest(a, b, ports));
    let contests = Vec::from_iter(contests);
    let Some((_, loser)) = contests.first() else {
        return format!(
            "port `{port}` has too many kinds of match at priority {priority} to compare them \
             all, so some may overlap"
        );
    };
    let told = Vec::from_iter(contests.iter().map(|(told, _)| told.as_str())).join("; ");
    let count = match (found.is_partial, found.pairs.len() > PAIRS_TOLD) {
        (true, _) => format!("; and so on, among at least {} matches", found.matches),
        (_, true) => format!("; and so on, among {} matches", found.matches),
        _ => String::new(),
    };
    let advice = match priority.checked_add(1) {
        Some(higher) => format!("such as `priority: {higher}` for `{loser}`"),
        None => "by lowering the other's".into(),
    };
    format!(
        "port `{port}`: flows partly overlap at priority {priority}: {told}{count}. \
         Give the flow that should have those packets the higher priority, {advice}"
    )
}

/// Who takes whose packets, in words, and the loser.
fn contest<'a>(a: &'a Flow, b: &'a Flow, ports: &[Name]) -> Option<(String, &'a Name)> {
    let matches = |flow: &'a Flow| {
        let all = flow.spec.matches.0.iter().zip(flow.rules(ports));
        Vec::from_iter(all.map(|(each, rule)| (each, Region::of(each, ports), rule.fixed_bits())))
    };
    let (of_a, of_b) = (matches(a), matches(b));
    let mut pairs = of_a.iter().flat_map(|x| of_b.iter().map(move |y| (x, y)));
    let (x, y) = pairs.find(|(x, y)| x.1.partly_overlaps(&y.1))?;
    // Another of a flow's matches may take the same packets, and be narrower.
    let shared = x.1.shared_with(&y.1);
    let [bits_of_a, bits_of_b] = [&of_a, &of_b].map(|all| {
        let holding = all.iter().filter(|(_, region, _)| region.holds(&shared));
        holding.map(|&(.., bits)| bits).fold(0.0, f64::max)
    });
    let order = (bits_of_b.total_cmp(&bits_of_a)).then_with(|| a.spec.name.cmp(&b.spec.name));
    let (a, b) = ((&a.spec.name, x.0), (&b.spec.name, y.0));
    let ((winner, wins), (loser, loses)) = if order == Ordering::Less {
        (a, b)
    } else {
        (b, a)
    };
    let told =
        format!("`{winner}` ({wins}) takes the packets that it shares with `{loser}` ({loses})");
    Some((told, loser))
}
