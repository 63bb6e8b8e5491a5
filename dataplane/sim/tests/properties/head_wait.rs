//! The Time-Shift journal's Theorem 3: a packet leaves within `Lτ/Rτ + L/R + Lmax/C` of reaching
//! the head of its queue, however much its flow has sent. τ is the flow with the least ideal
//! arrival at that moment.

use std::collections::VecDeque;

use proptest::prelude::*;
use shiftplane_sched::{Discipline, Nanos, Rate};

use crate::case::{Case, ROUNDING, Sent, seeded, time_for};

const PORT_RATE: Rate = Rate(1_000_000);
const BYTE_NS: u64 = 8_000;

/// Each arrival falls at its own point within a byte's time, so the order of events is plain.
fn case(discipline: Discipline, seed: u64) -> Case {
    let mut cases = (0..).map(|step| Case::new(discipline, seed.wrapping_add(step)));
    let mut case = cases.find(|case| case.port.rate == PORT_RATE).unwrap();
    for (number, offer) in (0..).zip(&mut case.offers) {
        offer.at = Nanos(offer.at.0.next_multiple_of(BYTE_NS) + 10 * number);
    }
    case
}

/// The paper's stamps, kept beside the order in which the port served.
struct Model<'a> {
    queues: Vec<VecDeque<&'a Sent>>,
    /// By flow: its head's ideal arrival, or while it is idle its last stamp.
    ideal: Vec<f64>,
    /// How far the clock has been shifted ahead of the wire.
    shift: f64,
}

fn cost(packet: &Sent) -> f64 {
    time_for(packet.len, packet.rate)
}

impl<'a> Model<'a> {
    fn heads(&self) -> impl Iterator<Item = (f64, &'a Sent)> {
        let flows = self.ideal.iter().zip(&self.queues);
        flows.filter_map(|(&ideal, queue)| Some((ideal, *queue.front()?)))
    }

    fn least_ideal(&self) -> Option<f64> {
        self.heads().map(|(ideal, _)| ideal).min_by(f64::total_cmp)
    }

    /// `Lτ/Rτ`. Of several with the least ideal arrival, τ has the greatest stamp.
    fn cost_of_tau(&self) -> f64 {
        let least = self.least_ideal().unwrap();
        let tied = self.heads().filter(|(ideal, _)| *ideal <= least + ROUNDING);
        tied.map(|(_, head)| cost(head)).fold(0.0, f64::max)
    }

    /// Both give the packet, if any, that is now at the head for the first time.
    fn arrive(&mut self, packet: &'a Sent) -> Option<&'a Sent> {
        let is_head = self.queues[packet.flow].is_empty();
        if is_head {
            self.shift = (self.shift).max(self.least_ideal().unwrap_or(0.0) - packet.arrival);
            self.ideal[packet.flow] = self.ideal[packet.flow].max(packet.arrival + self.shift);
        }
        self.queues[packet.flow].push_back(packet);
        is_head.then_some(packet)
    }

    fn forward(&mut self, packet: &Sent) -> Option<&'a Sent> {
        self.queues[packet.flow].pop_front();
        self.ideal[packet.flow] += cost(packet);
        if self.least_ideal().is_none() {
            self.shift = self.shift.max(self.ideal[packet.flow] - packet.start);
        }
        self.queues[packet.flow].front().copied()
    }
}

/// The largest of each packet's time at the head, over the theorem's bound for it.
fn worst_wait(discipline: Discipline, seed: u64) -> f64 {
    let case = case(discipline, seed);
    let packets = case.run().unwrap();
    let arrivals = packets.iter().map(|each| (each.arrival, false, each));
    let starts = packets
        .iter()
        .map(|each| (each.start + ROUNDING, true, each));
    let mut events = Vec::from_iter(arrivals.chain(starts));
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut model = Model {
        queues: vec![VecDeque::new(); case.flows.len()],
        ideal: vec![0.0; case.flows.len()],
        shift: 0.0,
    };
    let (mut worst, mut judged) = (0.0_f64, 0);
    for (now, is_start, packet) in events {
        let head = if is_start {
            model.forward(packet)
        } else {
            model.arrive(packet)
        };
        if let Some(head) = head {
            let bound = model.cost_of_tau() + cost(head) + case.frame_time();
            worst = worst.max((head.departure - now) / (bound + ROUNDING));
            judged += 1;
        }
    }
    assert_eq!(judged, packets.len());
    worst
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn under_time_shift_no_head_waits_longer(seed: u64) {
        let worst = worst_wait(Discipline::TimeShift, seed);
        prop_assert!(worst <= 1.0, "{worst} of the bound");
    }
}

#[test]
fn under_virtual_clock_and_fifo_some_do() {
    for discipline in [Discipline::VirtualClock, Discipline::Fifo] {
        assert!(
            (0..50).any(|seed| worst_wait(discipline, 10 * seed) > 1.0),
            "{discipline}"
        );
    }
}
