//! No packet is late while flows come, go, change terms and lose packets, and every drain ends.

use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate, Spare};
use shiftplane_switch::{
    Action, BEST_EFFORT, Departure, Egress, FlowTerms, Frame, Mark, Outlet, PortSpec, Reply,
};

use crate::case::{delays_fit, random_length, random_port, seeded};

struct Length(Bytes);

impl Frame for Length {
    fn length(&self) -> Bytes {
        self.0
    }

    fn headers(&self) -> &[u8] {
        &[]
    }
}

struct Judge(Discipline);

impl Outlet<Length> for Judge {
    fn sent(&mut self, _frame: Length, departure: Departure) {
        assert!(!departure.is_late(), "{} was late: {departure:?}", self.0);
    }
}

#[derive(Clone, Copy)]
struct Seat {
    terms: FlowTerms,
    /// Its rate, or more until `mark` settles.
    held: Rate,
    mark: Option<Mark>,
    removed: bool,
}

struct Rig {
    spec: PortSpec,
    port: Egress<Length>,
    /// By flow id. The first is best-effort.
    seats: Vec<Option<Seat>>,
    random: ChaCha8Rng,
    now: Nanos,
}

impl Rig {
    fn new(discipline: Discipline, spare: Spare, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let spec = PortSpec {
            spare,
            buffers: 64,
            tx_ahead: Nanos(*[0, 0, 600, 20_000].choose(&mut random).unwrap()),
            ..random_port(discipline, &mut random)
        };
        let seats = vec![None; spec.max_flows as usize + 1];
        Self {
            spec,
            port: Egress::new(spec),
            seats,
            random,
            now: Nanos::ZERO,
        }
    }

    fn step(&mut self, heavy: bool) {
        let flow = FlowId(self.random.random_range(0..=self.spec.max_flows));
        match self.random.random_range(0..100) {
            0..6 => self.churn(flow),
            6..20 => self.probe(flow),
            20..23 if heavy => (0..self.random.random_range(1..30)).for_each(|_| self.offer(flow)),
            23..26 if heavy => (0..=self.spec.max_flows).for_each(|flow| self.offer(FlowId(flow))),
            26..45 => self.offer(flow),
            _ => self.pass_time(1.5),
        }
    }

    fn pass_time(&mut self, most_frames: f64) {
        let frame_time = self.spec.link().frame_time().to_nanos().0 as f64;
        self.now += Nanos((frame_time * self.random.random_range(0.0..most_frames)) as u64);
        self.port
            .run_until(self.now, &mut Judge(self.spec.discipline));
    }

    fn offer(&mut self, flow: FlowId) {
        if self.seats[flow.index()].is_some_and(|seat| !seat.removed) {
            let frame = Length(random_length(&self.spec, &mut self.random));
            self.port
                .enqueue(frame, flow, self.now, &mut Judge(self.spec.discipline));
        }
    }

    fn churn(&mut self, flow: FlowId) {
        let old = self.seats[flow.index()];
        if let Some(seat) = &mut self.seats[flow.index()] {
            seat.removed |= flow != BEST_EFFORT && self.random.random_bool(0.3);
            if seat.removed {
                return;
            }
        }
        let held = old.map_or(Rate::ZERO, |seat| seat.held);
        let taken: u64 = self.seats.iter().flatten().map(|seat| seat.held.0).sum();
        let most = self.spec.rate.0 - taken + held.0;
        // Taking all that is free keeps the port full.
        let rate = Rate(most >> self.random.random_range(0..4));
        let delay = self.spec.link().frame_time().to_nanos().0 * self.random.random_range(1..40);
        let delay = (flow != BEST_EFFORT && self.random.random_bool(0.7)).then_some(Nanos(delay));
        let terms = FlowTerms {
            delay: old.map_or(delay, |seat| seat.terms.delay),
            ceiling: (self.random.random_bool(0.3))
                .then(|| Rate(rate.0 << self.random.random_range(0..3))),
            managed_above: self.random.random_bool(0.3).then_some(self.spec.max_frame),
            set_aside: self.random.random_range(0..4),
            ..FlowTerms::new(rate)
        };
        let mut seat = Seat {
            terms,
            held: held.max(rate),
            mark: None,
            removed: false,
        };
        self.seats[flow.index()] = Some(seat);
        let holdings = self.seats.iter().flatten().map(|seat| FlowTerms {
            rate: seat.held,
            ..seat.terms
        });
        if rate.0 < self.spec.rate.0 / 200 || !delays_fit(&self.spec, holdings) {
            self.seats[flow.index()] = old;
        } else if old.is_none() {
            self.port.apply(
                Action::Admit {
                    flow,
                    terms,
                    delays: None,
                },
                self.now,
            );
        } else if let Reply::Changed(mark) =
            self.port.apply(Action::Change { flow, terms }, self.now)
        {
            seat.mark = Some(mark).max(old.and_then(|old| old.mark));
            self.seats[flow.index()] = Some(seat);
        }
    }

    fn probe(&mut self, flow: FlowId) {
        let mut ask = |action| self.port.apply(action, self.now);
        let Some(seat) = &mut self.seats[flow.index()] else {
            return;
        };
        if seat
            .mark
            .take_if(|mark| matches!(ask(Action::Settle(*mark)), Reply::Settled(true)))
            .is_some()
        {
            seat.held = seat.terms.rate;
        }
        if seat.removed && matches!(ask(Action::Release { flow }), Reply::Released(_)) {
            self.seats[flow.index()] = None;
        }
    }

    fn run(mut self) {
        (0..3_000).for_each(|step| self.step(step % 600 < 300));
        for _ in 0..100 {
            self.pass_time(2_000.0);
            (0..=self.spec.max_flows).for_each(|flow| self.probe(FlowId(flow)));
        }
        let drains = |seat: &Seat| seat.removed || seat.mark.is_some();
        assert!(
            self.port.queued() == 0 && !self.seats.iter().flatten().any(drains),
            "{}",
            self.spec.discipline
        );
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn every_discipline_keeps_its_promise_under_churn(seed: u64) {
        for &discipline in Discipline::ALL {
            Rig::new(discipline, Spare::Shared, seed).run();
        }
    }

    #[test]
    fn so_does_giving_the_spare_capacity_to_best_effort(seed: u64) {
        for discipline in [Discipline::Mcf, Discipline::Fmcf] {
            Rig::new(discipline, Spare::BestEffort, seed).run();
        }
    }
}
