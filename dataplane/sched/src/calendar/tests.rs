use std::collections::BTreeSet;

use rand::{Rng, SeedableRng, rngs::SmallRng};

use super::*;

/// The model counts ticks without a wrap, which the calendar meets half way.
#[test]
fn flows_come_out_least_tick_first_and_the_counts_know_the_least() {
    for (seed, flows) in (0..).zip([3, 50, 2_000, 5_000]) {
        let mut random = SmallRng::seed_from_u64(seed);
        let (mut calendar, mut counts) = (Calendar::new(flows), Counts::new(flows));
        let tick = |ticks: u64| Tick(ticks.wrapping_sub((1 << 30) + 300_000));
        let (mut model, mut filed, mut now) = (BTreeSet::new(), vec![None; flows], 1 << 30);
        for step in 0..200_000 {
            let flow = FlowId(random.random_range(0..flows as u32));
            let mut taken = None;
            match (random.random_range(0..100), filed[flow.index()]) {
                (0..3, _) => {
                    calendar.advance(tick(now));
                    calendar.foretell(&mut Foretold::default());
                }
                (3..6, Some((at, _))) => {
                    calendar.remove(flow, tick(at));
                    taken = Some(flow);
                }
                (choice, None) if choice < 30 + step / 20_000 % 2 * 50 => {
                    let reach = 1 << random.random_range(0..22);
                    let at = now + random.random_range(0..reach) - reach / 16;
                    calendar.file(flow, tick(at));
                    model.insert((at, flow));
                    filed[flow.index()] = Some((at, counts.add(flow, tick(at))));
                }
                (60.., _) => {
                    taken = calendar.pop();
                    let at = taken.map(|flow| filed[flow.index()].unwrap().0);
                    assert_eq!(at, model.first().map(|first| first.0));
                    now = now.max(at.unwrap_or(0));
                }
                _ => {}
            }
            if let Some(flow) = taken {
                let (at, is_far) = filed[flow.index()].take().unwrap();
                model.remove(&(at, flow));
                counts.remove(flow, tick(at), is_far);
            }
            let least = model.first().map(|first| tick(first.0));
            assert_eq!(calendar.first(), least);
            assert_eq!(least.map(|_| counts.least(tick(now))), least);
        }
        assert!(now > (1 << 30) + 300_000, "the ticks never wrapped");
    }
}
