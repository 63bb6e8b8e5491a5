//! Delay Earliest Due Date: Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms: A
//! Framework", Theorem 4. A packet is due its flow's `delay` after its start, whatever its rate.
//!
//! With `HOLDS_BACK` each flow first passes a rate controller, which gives the rate-controlled
//! discipline of §II.C. By Theorem 5 the deadlines are the same.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::delays::{Unschedulable, bits, by_delay, volume};
use crate::stamped::{Head, Policy, RealTime};
use crate::{Link, Nanos, Rate, Time, Traits};

/// How many due dates the exact test for cells may visit before it gives up.
const MOST_STEPS: usize = 1 << 17;

pub struct DelayEdd<const HOLDS_BACK: bool>(RealTime);

impl<const HOLDS_BACK: bool> Policy for DelayEdd<HOLDS_BACK> {
    const TRAITS: Traits = Traits {
        shifts_clock: false,
        takes_delay: true,
        ..Traits::PLAIN
    };
    const HOLDS_BACK: bool = HOLDS_BACK;
    type Key = Time;

    fn new(_link: &Link) -> Self {
        Self(RealTime::default())
    }

    fn beta(link: &Link) -> Option<Time> {
        Some(link.frame_time())
    }

    fn key(head: &Head) -> Time {
        head.due()
    }

    fn clock(&self, now: Time) -> Time {
        self.0.clock(now)
    }

    fn beta_of(head: &Head, beta: Option<Time>, _link: &Link) -> Option<Time> {
        Some((head.due() + beta?).wrapping_sub(head.finish))
    }

    fn has_passed(&mut self, stamp: Time, now: Time, heads: impl Iterator<Item = Head>) -> bool {
        (!HOLDS_BACK || now >= stamp) && self.0.catch_up(stamp, now, heads)
    }

    /// Condition 9: what falls due within any window must fit in it.
    fn check_delays(
        link: &Link,
        others: Rate,
        flows: &[(Rate, Nanos)],
    ) -> Result<(), Unschedulable> {
        let (capacity, flows) = (
            link.rate.saturating_sub(others),
            by_delay(link, others, flows)?,
        );
        let any_lengths = check_any_lengths(link, capacity, &flows);
        if any_lengths.is_err() && link.min_charge == link.max_charge {
            return check_cells(link, capacity, &flows).unwrap_or(any_lengths);
        }
        any_lengths
    }
}

/// By `t`, a flow can have `R·(t − d)` and one full frame due. The excess peaks at some flow's d.
fn check_any_lengths(
    link: &Link,
    capacity: Rate,
    flows: &[(Rate, Nanos)],
) -> Result<(), Unschedulable> {
    let (mut due, mut rates, mut previous) = (0, Rate::ZERO, Nanos::ZERO);
    for &(rate, delay) in flows {
        due += volume(rates, delay - previous) + bits(link.max_charge);
        Unschedulable::unless_fits(due, capacity, delay)?;
        (rates, previous) = (rates + rate, delay);
    }
    Ok(())
}

/// Cells fall due in steps. It is enough to visit those in the busy period that all flows start
/// together. `None` if that is too long.
fn check_cells(
    link: &Link,
    capacity: Rate,
    flows: &[(Rate, Nanos)],
) -> Option<Result<(), Unschedulable>> {
    let cell = bits(link.max_charge);
    // Times are in units of C·t, in which one cell takes `cell`.
    let nth = |flow: usize, count: u128| {
        count * cell * u128::from(capacity.0) / u128::from(flows[flow].0.0)
    };
    let due_at = |flow: usize, count| nth(flow, count) + volume(capacity, flows[flow].1);
    let firsts =
        (0..flows.len()).flat_map(|flow| [(0, true, flow, 0), (due_at(flow, 0), false, flow, 0)]);
    let mut events: BinaryHeap<_> = firsts.map(Reverse).collect();
    let (mut arrived, mut due) = (0, 0);
    for _ in 0..MOST_STEPS + 2 * flows.len() {
        let Reverse((at, is_arrival, flow, count)) = events.pop()?;
        if is_arrival && arrived > 0 && arrived <= at {
            return Some(Ok(()));
        }
        let next = if is_arrival {
            arrived += cell;
            nth(flow, count + 1)
        } else {
            due += cell;
            if due > at {
                let window = Nanos((at / u128::from(capacity.0)) as u64);
                return Some(Unschedulable::unless_fits(due, capacity, window));
            }
            due_at(flow, count + 1)
        };
        events.push(Reverse((next, is_arrival, flow, count + 1)));
    }
    None
}
