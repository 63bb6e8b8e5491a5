//! Finds flows whose matches partly overlap at one priority, so that one takes the other's packets
//! although it is not a special case of it.

mod index;
mod region;
mod search;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub(super) use index::{Index, Level, Place};
pub(super) use region::Region;
use region::Shape;
use rustc_hash::FxHashSet;
pub(super) use search::Found;
use search::{Search, Side};

use super::Flow;

/// Thousands of shapes, or of ranges that cross, would take time as their square. A search may do
/// this much work, counted in matches hashed, and this much more for each match that arrives.
const BUDGET: usize = 1 << 24;
const BUDGET_PER_MATCH: usize = 128;

/// The matches that a change takes out of an index.
#[derive(Default)]
pub(super) struct Leaving(BTreeMap<(Level, Shape), FxHashSet<Place>>);

impl Leaving {
    pub fn insert(&mut self, flow: &Flow, region: &Region, place: Place) {
        let key = (index::level_of(flow), region.shape);
        self.0.entry(key).or_default().insert(place);
    }
}

/// For each level that has any, the overlaps of `arriving` with itself and with what stays of
/// `standing`.
pub(super) fn find<'a>(
    arriving: &'a Index,
    standing: &'a Index,
    leaving: &'a Leaving,
) -> Vec<(Level, Found<'a>)> {
    let mut budget = BUDGET + BUDGET_PER_MATCH * arriving.matches();
    let search = |level| {
        let stays = |table: &'a index::Table| {
            Side::standing(table, leaving.0.get(&(level, table.sample.shape)))
        };
        let sides =
            (arriving.tables(level).map(Side::arriving)).chain(standing.tables(level).map(stays));
        (level, Search::run(&Vec::from_iter(sides), &mut budget))
    };
    (arriving.levels().into_iter().map(search))
        .filter(|(_, found)| found.matches > 0 || found.is_partial)
        .collect()
}
