//! Fast Most Credit First: Pan and Yang, "Credit Based Fair Scheduling for Packet Switched
//! Networks", §V. It serves a flow within g·Lmax of the most credit.
//!
//! The paper drops every flow into a hole in every slot, which is O(N) on a CPU. Here flows of
//! nearly equal rate form a class. They gain credit together, so each is put in its class's hole
//! once per packet and stays there. A pass over the backlogged classes finds the best hole. The
//! number of classes depends on g and the range of rates, and never on N.
//!
//! The error allowed is spent three ways: [`HOLE_WIDTH`], [`STALENESS`], and a class's spread of
//! rates, which costs 0.22·g for each Lmax of credit. They stay within g while the best credit is
//! within 2.3·Lmax of zero, and with one rate to a class the spread costs nothing.

mod best_lane;
mod holes;
mod lanes;

use holes::Holes;
use lanes::Lanes;

use crate::credit::{Account, CreditBound, Credits};
use crate::recent::Recent;
use crate::spare::CreditBased;
use crate::{FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

/// The widest hole, as a share of g·Lmax.
const HOLE_WIDTH: f64 = 0.4;
/// How much credit any flow may gain before the best hole is sought again, likewise.
const STALENESS: f64 = 0.1;
/// Classes to an octave, times g.
const CLASS_DENSITY: f64 = 3.2;

/// The clock in units of 2⁻¹² ns. It wraps after 52 days; backlogged flows' I are hours apart
/// at most.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Tick(u64);

impl Tick {
    const DROPPED_BITS: u32 = 20;

    #[inline(always)]
    fn of(time: Time) -> Self {
        Self((time.0 >> Self::DROPPED_BITS) as u64)
    }

    #[inline(always)]
    fn since(self, earlier: Self) -> i64 {
        self.0.wrapping_sub(earlier.0) as i64
    }

    fn bytes_at(rate: f64) -> f64 {
        rate / (Pace::AT_UNIT_RATE >> Self::DROPPED_BITS) as f64
    }
}

/// The last pass's result, which stands until a class's best hole changes or it grows stale.
#[derive(Clone, Copy, Default)]
struct Choice {
    class: usize,
    hole: usize,
    all_in_debt: bool,
    made_at: Tick,
    /// In ticks; zero once a best hole has changed.
    good_for: u64,
}

pub struct Fmcf {
    credits: Credits,
    holes: Holes,
    lanes: Lanes,
    choice: Choice,
    /// The classes.
    served: Recent,
    classes_per_octave: f64,
    /// In bytes.
    staleness: f32,
}

impl Fmcf {
    /// Finds the class for a rate, and makes it ready.
    fn enrol(&mut self, rate: Rate) -> u32 {
        let class = class_of(rate, self.classes_per_octave).min(self.holes.classes() - 1);
        self.holes.prepare(class);
        self.lanes.allow_rate(class, rate);
        self.choice.good_for = 0;
        class as u32
    }

    #[inline(always)]
    fn place(&mut self, flow: FlowId, account: Account) {
        let class = account.class();
        if let Some(best) = self.holes.insert(class, flow, Tick::of(account.start)) {
            self.lanes.set(class, best);
            self.choice.good_for = 0;
        }
    }

    /// A class's best hole has emptied.
    #[inline(always)]
    fn move_on(&mut self, class: usize) {
        match self.holes.find_best(class) {
            Some(best) => self.lanes.set(class, best),
            None => self.lanes.close(class),
        }
        self.choice.good_for = 0;
    }

    #[inline(always)]
    fn choose(&mut self, at: Tick) {
        let (class, credit) = self.lanes.best(at);
        self.choice = Choice {
            class,
            hole: self.holes.best_hole(class),
            all_in_debt: credit < -self.staleness,
            made_at: at,
            good_for: self.lanes.fresh_for(),
        };
    }
}

fn class_of(rate: Rate, classes_per_octave: f64) -> usize {
    let octaves = (rate.max(Rate::MIN).0 as f64 / Rate::MIN.0 as f64).log2();
    (octaves * classes_per_octave) as usize
}

impl CreditBased for Fmcf {
    fn credits(&mut self) -> &mut Credits {
        &mut self.credits
    }
}

impl Scheduler for Fmcf {
    fn new(link: &Link) -> Self {
        let granularity = link.granularity.clamp(0.01, 1.0);
        let classes_per_octave = (CLASS_DENSITY / granularity).round();
        let classes = class_of(link.rate, classes_per_octave) + 1;
        let error = granularity * f64::from(link.max_charge.0);
        let widest_holes = (1..=classes).map(|above| {
            let top_rate = Rate::MIN.0 as f64 * (above as f64 / classes_per_octave).exp2();
            (HOLE_WIDTH * error / Tick::bytes_at(top_rate)) as u64
        });
        Self {
            credits: Credits::new(link, granularity),
            holes: Holes::new(widest_holes, HOLE_WIDTH * granularity, link.flow_ids()),
            lanes: Lanes::new(classes, link.max_charge, STALENESS * error),
            choice: Choice::default(),
            served: Recent::default(),
            classes_per_octave,
            staleness: (STALENESS * error) as f32,
        }
    }

    fn beta(link: &Link, rate: Rate) -> Option<Time> {
        let bound = CreditBound::new(link, link.granularity.clamp(0.01, 1.0));
        Some(bound.beta(Pace::of_flow(rate)))
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        let class = self.enrol(rate);
        self.credits.open(flow, rate, class);
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Time) -> Time {
        let old_class = self.credits.account(flow).class();
        let backlogged = self.holes.remove(flow);
        if backlogged {
            self.move_on(old_class);
        }
        let class = self.enrol(rate);
        self.credits.reprice(flow, rate, class, backlogged, now);
        if backlogged {
            self.place(flow, *self.credits.account(flow));
        }
        Time::ZERO
    }

    fn rate_in_force(&self, flow: FlowId) -> Option<Rate> {
        Some(self.credits.account(flow).rate())
    }

    #[inline(always)]
    fn arrive(&mut self, flow: FlowId, _packet: Packet, is_head: bool, now: Time) {
        if is_head {
            let account = self.credits.join(flow, now);
            self.place(flow, account);
        }
    }

    #[inline(always)]
    fn pick(&mut self, now: Time) -> Option<FlowId> {
        if self.credits.is_idle() {
            return None;
        }
        let at = Tick::of(self.credits.choice_time(now));
        if at.since(self.choice.made_at) as u64 >= self.choice.good_for {
            self.choose(at);
        }
        Some(self.holes.first(self.choice.hole))
    }

    #[inline(always)]
    fn depart(
        &mut self,
        flow: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        let Choice {
            class,
            hole,
            all_in_debt,
            ..
        } = self.choice;
        self.served.note(class);
        let emptied = self.holes.pop(hole, flow);
        let promise = self.credits.spend(flow, sent.len, all_in_debt, now);
        match next {
            Some(_) => self.place(flow, *self.credits.account(flow)),
            None => self.credits.leave(flow),
        }
        if emptied {
            self.move_on(class);
        }
        Some(promise)
    }

    #[inline(always)]
    fn pass(&mut self, flow: FlowId, packet: Packet, now: Time) -> Option<Promise> {
        Some(self.credits.pass(flow, packet.len, now))
    }

    #[inline(always)]
    fn needs_only_heads(&self) -> bool {
        true
    }

    #[inline(always)]
    fn preload(&self, flow: FlowId) {
        self.credits.preload(flow);
        self.holes.preload(flow);
    }

    #[inline(always)]
    fn foretell(&mut self, mut each: impl FnMut(FlowId)) {
        for run in self.served.take().chunk_by(|a, b| a == b) {
            self.holes
                .scout(run[0] as usize, run.len() as u8, &mut each);
        }
    }

    fn stamp(&self, flow: FlowId) -> Time {
        self.credits.account(flow).start
    }

    fn clock(&self, now: Time) -> Time {
        self.credits.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.credits.has_passed(stamp, now)
    }
}
