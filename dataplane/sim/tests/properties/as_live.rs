//! Time-Shift in the rounded order of a live port, from 1 kbit/s to 800 Gbit/s.
//!
//! Deadlines come from a guaranteed-rate clock that is kept here, and not from the port's audit.

use std::collections::VecDeque;

use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, Departure, DropReason, Egress, FlowTerms, Frame, Mark, Outlet, PortSpec, Reply,
};

use crate::case::{bare_port, random_length, seeded, time_for};

const PORT_RATES: [u64; 6] = [
    64_000,
    10_000_000,
    1 << 30,
    10 << 30,
    100 << 30,
    Rate::MAX.0,
];

struct Packet {
    len: Bytes,
    deadline: f64,
}

impl Frame for Packet {
    fn length(&self) -> Bytes {
        self.len
    }

    fn headers(&self) -> &[u8] {
        &[]
    }
}

#[derive(Clone, Default)]
struct Flow {
    /// Zero while the id is free.
    rate: Rate,
    /// Its rate, or more until its marks settle.
    held: Rate,
    marks: VecDeque<Mark>,
    is_removed: bool,
    clock: f64,
    queued: u32,
    /// L/R of all that it has sent, each at the rate then in force.
    served: f64,
}

struct Flows(Vec<Flow>);

impl Outlet<Packet> for Flows {
    fn sent(&mut self, packet: Packet, departure: Departure) {
        let left = departure.at.to_nanos().0 as f64;
        assert!(
            left <= packet.deadline + 2.0,
            "{left} > {}",
            packet.deadline
        );
        assert!(!departure.is_late(), "{departure:?}");
        let flow = &mut self.0[departure.flow.index()];
        flow.queued -= 1;
        flow.served += time_for(packet.len, flow.rate);
    }

    fn dropped(&mut self, _packet: Packet, _flow: FlowId, reason: DropReason) {
        panic!("dropped for {reason:?}");
    }
}

struct Rig {
    spec: PortSpec,
    port: Egress<Packet>,
    flows: Flows,
    random: ChaCha8Rng,
    now: Nanos,
}

impl Rig {
    /// Enough flows are sometimes allowed for the calendar to list them ahead.
    fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let rate = Rate(*PORT_RATES.choose(&mut random).unwrap());
        let max_flows = (*[2, 12, 40, 600].choose(&mut random).unwrap()).min(rate.0 / 2_000);
        let spec = PortSpec {
            tx_ahead: Nanos(*[600, 20_000, 1_000_000].choose(&mut random).unwrap()),
            buffers: 40_000,
            ..bare_port(Discipline::TimeShift, rate, (64, 1500), max_flows as u32)
        };
        let mut rig = Self {
            spec,
            port: Egress::new(spec),
            flows: Flows(vec![Flow::default(); max_flows as usize + 1]),
            random,
            now: Nanos::ZERO,
        };
        rig.ids().for_each(|id| rig.change(id));
        rig
    }

    fn ids(&self) -> impl Iterator<Item = FlowId> + use<> {
        (1..=self.spec.max_flows).map(FlowId)
    }

    fn frame_time(&self) -> f64 {
        time_for(self.spec.max_frame, self.spec.rate)
    }

    fn offer(&mut self, id: FlowId) {
        let (len, beta) = (
            random_length(&self.spec, &mut self.random),
            self.frame_time(),
        );
        let flow = &mut self.flows.0[id.index()];
        if flow.rate == Rate::ZERO || flow.is_removed || flow.queued >= 40 {
            return;
        }
        flow.clock = flow.clock.max(self.now.0 as f64) + time_for(len, flow.rate);
        flow.queued += 1;
        let deadline = flow.clock + beta + self.spec.tx_ahead.0 as f64;
        (self.port).enqueue(Packet { len, deadline }, id, self.now, &mut self.flows);
    }

    fn pass_time(&mut self, frames: f64) {
        self.now += Nanos((self.frame_time() * frames).ceil() as u64);
        self.port.run_until(self.now, &mut self.flows);
    }

    /// Admits a flow or changes its rate: to all that is free, to the least, or to between them.
    fn change(&mut self, id: FlowId) {
        let taken: u64 = self.flows.0.iter().map(|flow| flow.held.0).sum();
        let flow = &mut self.flows.0[id.index()];
        let most = self.spec.rate.0 - taken + flow.held.0;
        let part = most.min(4 * self.spec.rate.0 / u64::from(self.spec.max_flows));
        let any = part >> self.random.random_range(0..30);
        let rate = Rate(
            *[part, part, part / 3, any, 0]
                .choose(&mut self.random)
                .unwrap(),
        );
        let rate = rate.max(Rate::MIN);
        if rate.0 > most || flow.is_removed {
            return;
        }
        let terms = FlowTerms {
            set_aside: 40,
            ..FlowTerms::new(rate)
        };
        let old = std::mem::replace(&mut flow.rate, rate);
        flow.held = flow.held.max(rate);
        let action = match old {
            Rate::ZERO => Action::Admit {
                flow: id,
                terms,
                delays: None,
            },
            _ => Action::Change { flow: id, terms },
        };
        if let Reply::Changed(mark) = self.port.apply(action, self.now) {
            flow.marks.push_back(mark);
        }
    }

    fn probe(&mut self, id: FlowId) {
        let (flow, mut ask) = (&mut self.flows.0[id.index()], |action| {
            self.port.apply(action, self.now)
        });
        while let Some(&mark) = flow.marks.front()
            && matches!(ask(Action::Settle(mark)), Reply::Settled(true))
        {
            flow.marks.pop_front();
        }
        if flow.marks.is_empty() {
            flow.held = flow.rate;
        }
        if flow.is_removed && matches!(ask(Action::Release { flow: id }), Reply::Released(_)) {
            *flow = Flow::default();
        }
    }

    fn churn(&mut self, steps: u32) {
        for _ in 0..steps {
            let id = FlowId(self.random.random_range(1..=self.spec.max_flows));
            match self.random.random_range(0..100) {
                0..5 => self.change(id),
                5 => self.flows.0[id.index()].is_removed = self.flows.0[id.index()].rate.0 > 0,
                6..25 => self.probe(id),
                25..30 => (0..self.random.random_range(1..30)).for_each(|_| self.offer(id)),
                30 if self.random.random_bool(0.3) => self.ids().for_each(|id| self.offer(id)),
                30..55 => self.offer(id),
                _ => {
                    let frames = self.random.random_range(0.0..3.0);
                    self.pass_time(frames);
                }
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn no_packet_leaves_after_the_bound_of_the_exact_order(seed: u64) {
        let mut rig = Rig::new(seed);
        rig.churn(4_000);
        rig.pass_time(1e5);
        prop_assert_eq!(rig.port.queued(), 0);
    }

    /// Backlogged flows' stamps lie within the journal's Theorem 2, which the buckets widen: by one
    /// for the order, and by eight more for the least start. Each end of the interval may be off so.
    #[test]
    fn after_churn_backlogged_flows_are_served_in_proportion_to_their_rates(seed: u64) {
        let mut rig = Rig::new(seed);
        rig.churn(1_500);
        rig.pass_time(1e5);
        let flows = &rig.flows.0;
        let is_greedy = |id: &FlowId| flows[id.index()].rate.0 > 0 && !flows[id.index()].is_removed;
        let greedy = Vec::from_iter(rig.ids().filter(is_greedy));
        // A port hands over `tx_ahead` of frames at once, which its flows must have queued.
        prop_assume!((rig.spec.tx_ahead.0 as f64) < 1_000.0 * rig.frame_time());
        let run = |rig: &mut Rig, steps| for _ in 0..steps {
            for &id in &greedy {
                (rig.flows.0[id.index()].queued..40).for_each(|_| rig.offer(id));
            }
            rig.pass_time(1.0);
        };
        run(&mut rig, 200);
        rig.flows.0.iter_mut().for_each(|flow| flow.served = 0.0);
        run(&mut rig, 2_000);

        let lag = rig.frame_time() + 9.0 * (rig.spec.tx_ahead.0 as f64 / 8.0);
        let spans = greedy.iter().map(|id| &rig.flows.0[id.index()]).map(|flow| {
            let frame = time_for(rig.spec.max_frame, flow.rate);
            (flow.served - 2.0 * frame, flow.served + 2.0 * frame)
        });
        let (most, least) = spans.fold((f64::MIN, f64::MAX), |(most, least), (low, high)| {
            (most.max(low), least.min(high))
        });
        prop_assert!(most - least <= 2.0 * lag, "{most} against {least}, {:?}", rig.spec);
    }
}
