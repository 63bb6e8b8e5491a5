use std::collections::BTreeSet;

use rand::{Rng, SeedableRng, rngs::SmallRng};

use super::*;
use crate::Nanos;

#[test]
fn a_tree_of_every_tier_agrees_with_sorted_sets() {
    const FLOWS: u32 = 70_000;
    let mut random = SmallRng::seed_from_u64(1);
    let mut tree = WinnerTree::new(FLOWS as usize);
    let (mut by_finish, mut by_start) = (BTreeSet::new(), BTreeSet::new());
    // No two stamps are equal, and they straddle the keys' wrap.
    let mut stamps = |flow: u32| {
        let mut time = |from: u64| {
            let nanos = from + (random.random_range(0..1_000) << 17) + u64::from(flow);
            Time::from(Nanos(nanos))
        };
        (time((1 << 40) - (1 << 26)), time((1 << 40) + (1 << 26)))
    };
    for flow in 0..FLOWS {
        let (start, finish) = stamps(flow);
        tree.insert(FlowId(flow), start, finish);
        by_finish.insert((finish, flow, start));
        by_start.insert(start);
    }
    for step in 0.. {
        assert_eq!(tree.least_start(), by_start.first().copied());
        let Some((_, flow, start)) = by_finish.pop_first() else {
            break;
        };
        assert_eq!(tree.winner(), Some(FlowId(flow)));
        by_start.remove(&start);
        let next = (step % 3 == 0).then(|| stamps(flow));
        tree.restamp_winner(next);
        by_finish.extend(next.map(|(start, finish)| (finish, flow, start)));
        by_start.extend(next.map(|(start, _)| start));
    }
}
