//! The paper's Figure 2, one flow at a time, with its Theorems 1 and 2 and its invariant (2).

use proptest::prelude::*;
use shiftplane_sched::{Bytes, Discipline, FlowId, Link, Nanos, Promise, Rate, Time};

use crate::harness::{self, Model, Queued, ROUNDING, Units, World, packet, units_for, units_of};

#[derive(Clone, Copy, Default)]
struct Stamps {
    start: Units,
    finish: Units,
    stamped_rate: u64,
    guaranteed_rate_clock: Units,
}

struct Paper {
    flows: Vec<Stamps>,
    shift: Units,
}

impl Paper {
    fn stamp(&mut self, world: &World, id: usize, start: Units) {
        let (flow, stamps) = (&world.flows[id], &mut self.flows[id]);
        stamps.start = start;
        stamps.finish = start + units_for(flow.queue[0].len, flow.rate);
        stamps.stamped_rate = flow.rate;
    }

    fn shift_to(&mut self, world: &World, stamp: Option<Units>) {
        self.shift = self.shift.max(stamp.map_or(0, |stamp| stamp - world.now));
    }

    fn check_live_rates(&self, world: &World) {
        let clock = world.now + self.shift;
        let held = world.flows.iter().zip(&self.flows).map(|(flow, stamps)| {
            match (stamps.finish > clock + ROUNDING, flow.queue.is_empty()) {
                (true, _) => stamps.stamped_rate,
                (false, false) => flow.rate,
                (false, true) => 0,
            }
        });
        assert!(
            held.sum::<u64>() <= world.scenario.link_rate,
            "live rates exceed C"
        );
    }

    fn check_theorem_2(&self, world: &World) {
        let active: Vec<_> = world.backlogged().map(|id| self.flows[id]).collect();
        let span = |flow: &Stamps| flow.finish - flow.start;
        let Some(tau) = active.iter().min_by_key(|flow| (flow.start, -flow.finish)) else {
            return;
        };
        let first = active.iter().min_by_key(|flow| flow.finish).unwrap();
        for other in &active {
            let bound = span(tau) + span(first).max(span(other)) + world.frame_time();
            assert!(other.finish - first.finish <= bound + ROUNDING, "Theorem 2");
        }
    }
}

impl Model for Paper {
    fn admitted(&mut self, id: usize) {
        self.flows[id] = Stamps::default();
    }

    fn rate_changed(&mut self, world: &mut World, _id: usize, _old_rate: u64) {
        self.check_live_rates(world);
    }

    fn activated(&mut self, world: &mut World, id: usize) {
        let others = world.backlogged().filter(|&other| other != id);
        self.shift_to(world, others.map(|other| self.flows[other].start).min());
        self.stamp(world, id, self.flows[id].finish.max(world.now + self.shift));
        let actual = units_of(world.scheduler.as_dyn().stamp(FlowId(id as u32)));
        assert!(
            (actual - self.flows[id].finish).abs() <= ROUNDING,
            "the stamp is {} off",
            actual - self.flows[id].finish
        );
        self.check_live_rates(world);
        self.check_theorem_2(world);
    }

    fn picked(&mut self, world: &mut World, id: usize) {
        for other in world.backlogged() {
            let finish = self.flows[other].finish;
            assert!(
                self.flows[id].finish <= finish + ROUNDING / 8,
                "not the least F"
            );
            let own_time = units_for(world.flows[other].queue[0].len, world.scenario.link_rate);
            let latest = finish + world.frame_time() - own_time;
            assert!(world.now + self.shift <= latest + ROUNDING, "Theorem 1");
        }
    }

    fn departed(&mut self, world: &mut World, id: usize, sent: Queued, promise: Promise) {
        let stamps = &mut self.flows[id];
        let service = units_for(sent.len, stamps.stamped_rate);
        stamps.guaranteed_rate_clock = stamps.guaranteed_rate_clock.max(sent.arrival) + service;
        let gone = world.now + units_for(sent.len, world.scenario.link_rate);
        assert!(
            gone <= stamps.guaranteed_rate_clock + world.frame_time() + ROUNDING,
            "late"
        );
        assert!((units_of(promise.service) - service).abs() < ROUNDING / 1_000);
        assert!((units_of(promise.beta) - world.frame_time()).abs() < ROUNDING / 1_000);

        let finish = stamps.finish;
        if !world.flows[id].queue.is_empty() {
            self.stamp(world, id, finish);
        } else if world.backlogged().next().is_none() {
            self.shift_to(world, Some(finish));
        }
        self.check_theorem_2(world);
    }

    fn probed(&mut self, world: &mut World) {
        let now = world.time();
        let clock = units_of(world.scheduler.as_dyn().clock(now));
        let least_start = world.backlogged().map(|id| self.flows[id].start).min();
        let furthest = least_start.map_or(clock, |start| start.max(world.now + self.shift));
        assert!(clock <= furthest + ROUNDING, "shifted past the least I");
        self.shift_to(world, Some(clock.min(furthest)));
    }
}

proptest! {
    #![proptest_config(harness::seeded())]

    #[test]
    fn follows_the_paper_and_keeps_its_theorems(scenario in harness::scenarios()) {
        let flows = vec![Stamps::default(); scenario.flows];
        harness::run(Discipline::TimeShift, scenario, Paper { flows, shift: 0 });
    }
}

/// A lone 1 kbit/s flow on a full 800 Gbit/s port, packet by packet, would take too long to
/// simulate. Each probe of an idle port moves the clock as far as a year of that would.
#[test]
fn a_flow_idle_through_ten_years_of_the_fastest_clock_gets_its_share_at_once() {
    const YEAR: u64 = 31_557_600 * 1_000_000_000;
    let link = Link::new(Rate::MAX, Bytes(1546), 2);
    for discipline in [Discipline::TimeShift, Discipline::Fmcf, Discipline::Mcf] {
        let mut scheduler = discipline.scheduler(&link);
        let scheduler = scheduler.as_dyn();
        let (slow, sleeper, frame) = (FlowId(1), FlowId(2), packet(1546));
        scheduler.admit(slow, Rate(1_000));
        scheduler.admit(sleeper, Rate(3_000));
        scheduler.pass(sleeper, frame, Time::ZERO);
        let mut now = Time::ZERO;
        for year in 1..=10 {
            now = Nanos(year * YEAR).into();
            assert!(scheduler.has_passed(Time(now.0 * 800_000_000), now));
            scheduler.pass(slow, frame, now);
        }
        scheduler.arrive(slow, frame, true, now);
        scheduler.arrive(sleeper, frame, true, now);
        let mut sleepers_share = 0;
        for sent in 1..=4_000_i32 {
            now += link.frame_time();
            let flow = scheduler.pick(now).unwrap();
            scheduler.depart(flow, frame, Some(frame), now);
            sleepers_share += i32::from(flow == sleeper);
            assert!(
                (4 * sleepers_share - 3 * sent).abs() <= 8,
                "{discipline}, packet {sent}"
            );
        }
    }
}

#[test]
fn passing_a_lone_packet_leaves_the_same_stamps_as_queueing_it() {
    let link = Link::new(Rate(1_000_000_000), Bytes(1546), 4);
    for discipline in [Discipline::TimeShift, Discipline::Fmcf, Discipline::Mcf] {
        let (mut direct, mut queued) = (discipline.scheduler(&link), discipline.scheduler(&link));
        let (direct, queued) = (direct.as_dyn(), queued.as_dyn());
        for id in 1..=4 {
            direct.admit(FlowId(id), Rate(7_000_000 * u64::from(id * id)));
            queued.admit(FlowId(id), Rate(7_000_000 * u64::from(id * id)));
        }
        for step in 0..1_000_u32 {
            let (flow, frame) = (FlowId(1 + step * step % 7 % 4), packet(84 + step));
            let now = Nanos(u64::from(step) * 13_000).into();
            queued.arrive(flow, frame, true, now);
            assert_eq!(queued.pick(now), Some(flow));
            assert_eq!(
                direct.pass(flow, frame, now),
                queued.depart(flow, frame, None, now)
            );
            let gap = |a: Time, b: Time| a.0.abs_diff(b.0);
            assert!(gap(direct.stamp(flow), queued.stamp(flow)) < Time::NANOSECOND.0);
            assert!(gap(direct.clock(now), queued.clock(now)) < Time::NANOSECOND.0);
        }
    }
}
