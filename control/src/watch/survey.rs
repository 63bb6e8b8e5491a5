//! Every flow's recent rates, renewed a page at a time, and the flows in any order.

use std::cmp::Ordering;
use std::collections::VecDeque;

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::PortId;

use super::{Counters, Order, Recent};
use crate::spec::Name;

/// One reading of one flow.
pub(crate) struct Sample {
    pub name: Name,
    pub port: PortId,
    pub reserved: Rate,
    pub bound: Option<Nanos>,
    pub max_delay: Nanos,
    pub counters: Counters,
}

pub(super) struct Row {
    pub sample: Sample,
    pub recent: Option<Recent>,
}

#[derive(Default)]
pub(super) struct Survey {
    /// What this round has yet to renew, and then what it has renewed. Each part is in order of name.
    rows: VecDeque<Row>,
    stale: usize,
}

impl Survey {
    /// The last flow that this round has read.
    pub fn place(&self) -> Option<&Name> {
        let last = self.rows.back().filter(|_| self.rows.len() > self.stale);
        last.map(|row| &row.sample.name)
    }

    /// Takes the next flows of this round, and forgets any that they skip.
    pub fn renew(&mut self, page: Vec<Sample>) {
        for sample in page {
            let mut recent = None;
            while let Some(old) = self.take_stale_up_to(&sample.name) {
                recent = (sample.counters.since(&old.counters)).filter(|_| old.name == sample.name);
            }
            self.rows.push_back(Row { sample, recent });
        }
    }

    pub fn end_round(&mut self) {
        self.rows.drain(..self.stale);
        self.stale = self.rows.len();
    }

    pub fn measured(&self) -> usize {
        self.rows.iter().filter(|row| row.recent.is_some()).count()
    }

    /// `limit` of the flows that are `wanted`, from `offset` on, and how many are wanted in all.
    pub fn rank(
        &self,
        order: Order,
        wanted: impl Fn(&Sample) -> bool,
        (offset, limit): (usize, usize),
    ) -> (Vec<&Row>, usize) {
        let rows = self.rows.iter().filter(|row| wanted(&row.sample));
        let mut rows = Vec::from_iter(rows.map(|row| (row.weight(order), row)));
        let matched = rows.len();
        let heavier = |(a, first): &Weighed, (b, second): &Weighed| {
            let by_weight = b.partial_cmp(a).unwrap_or(Ordering::Equal);
            by_weight.then_with(|| first.sample.name.cmp(&second.sample.name))
        };
        // Only the page itself is sorted.
        let mut page = &mut rows[..];
        for (cut, keeps_head) in [(offset.saturating_add(limit), true), (offset, false)] {
            if (1..page.len()).contains(&cut) {
                page.select_nth_unstable_by(cut, heavier);
            }
            let (head, tail) = page.split_at_mut(cut.min(page.len()));
            page = if keeps_head { head } else { tail };
        }
        page.sort_unstable_by(heavier);
        (page.iter().map(|&(_, row)| row).collect(), matched)
    }

    fn take_stale_up_to(&mut self, name: &Name) -> Option<Sample> {
        let first = self.rows.front().filter(|_| self.stale > 0)?;
        if first.sample.name > *name {
            return None;
        }
        self.stale -= 1;
        self.rows.pop_front().map(|row| row.sample)
    }
}

type Weighed<'a> = ([f32; 2], &'a Row);

impl Row {
    fn weight(&self, order: Order) -> [f32; 2] {
        let Sample { counters, .. } = &self.sample;
        let recent = self.recent.unwrap_or_default();
        let longest = self.sample.max_delay.0 as f32;
        match order {
            Order::Name => [0.0; 2],
            Order::Rate => [recent.tx_bps as f32, 0.0],
            Order::Use => [recent.tx_bps as f32 / self.sample.reserved.0 as f32, 0.0],
            Order::Delay => {
                let bound = self.sample.bound;
                [bound.map_or(0.0, |bound| longest / bound.0 as f32), longest]
            }
            Order::Drops => [recent.dropped_per_s, counters.dropped as f32],
            Order::Late => [
                recent.late_per_s + recent.late_stalled_per_s + recent.late_overloaded_per_s,
                (counters.late + counters.late_stalled + counters.late_overloaded) as f32,
            ],
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn sample(name: &str, charged_bytes: u64, second: usize) -> Sample {
        Sample {
            name: name.parse().unwrap(),
            port: PortId(0),
            reserved: Rate(1_000),
            bound: None,
            max_delay: Nanos::ZERO,
            counters: Counters {
                charged_bytes,
                ..Counters::none_at(Nanos(second as u64 * 1_000_000_000))
            },
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        /// Each round names the flows that exist, and the bytes that each has sent since the last.
        #[test]
        fn a_page_is_that_of_a_full_sort_while_flows_come_and_go(
            rounds in vec(btree_map("[a-f][a-f]", 0..5u64, 0..40), 1..5),
            (page, offset, limit) in (1..9usize, 0..30usize, 0..30usize),
        ) {
            let (mut survey, mut totals) = (Survey::default(), BTreeMap::new());
            for (second, round) in rounds.iter().enumerate() {
                let before = std::mem::take(&mut totals);
                for (name, sent) in round {
                    totals.insert(name.as_str(), before.get(name.as_str()).unwrap_or(&0) + sent);
                }
                for flows in Vec::from_iter(&totals).chunks(page) {
                    let read = flows.iter().map(|(name, sent)| sample(name, **sent, second));
                    survey.renew(read.collect());
                    prop_assert_eq!(survey.place().map(|name| &**name), Some(*flows[flows.len() - 1].0));
                }
                survey.end_round();
                prop_assert!(survey.place().is_none());

                let mut expected = Vec::from_iter(round.iter().map(|(name, sent)| {
                    (name.as_str(), before.contains_key(name.as_str()).then_some(8 * sent))
                }));
                expected.sort_by_key(|(_, rate)| std::cmp::Reverse(rate.unwrap_or(0)));
                let (rows, matched) = survey.rank(Order::Rate, |_| true, (offset, limit));
                let shown = rows.iter().map(|row| (&*row.sample.name, row.recent.map(|r| r.tx_bps)));
                let expected = expected.into_iter().skip(offset).take(limit);
                prop_assert_eq!(Vec::from_iter(shown), Vec::from_iter(expected));
                prop_assert_eq!(matched, round.len());
            }
        }
    }
}
