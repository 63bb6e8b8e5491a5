//! FMCF's choice among flows whose accounts the caller keeps.

use super::Tick;
use super::holes::Holes;
use super::lanes::Lanes;
use crate::account::Account;
use crate::credit::Credits;
use crate::foretold::Foretold;
use crate::order::{Order, Repriced, Served};
use crate::recent::Recent;
use crate::{Bytes, FlowId, Link, Nanos, Packet, Rate, Time};

/// The widest hole, as a share of g·Lmax.
const HOLE_WIDTH: f64 = 0.4;
/// How much credit any flow may gain before the best hole is sought again, likewise.
const STALENESS: f64 = 0.1;
/// Classes to an octave, times g.
const CLASS_DENSITY: f64 = 3.2;
/// The records of fewer backlogged flows are still in the cache.
const WORTH_FORETELLING: u32 = 1_024;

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

/// An account's label is its class.
pub struct Classes {
    credits: Credits,
    holes: Holes,
    lanes: Lanes,
    choice: Choice,
    backlogged: u32,
    /// The classes.
    served: Recent,
    classes_per_octave: f64,
    /// In bytes.
    staleness: f32,
}

fn class_of(rate: Rate, classes_per_octave: f64) -> usize {
    let octaves = (rate.clamp(Rate::MIN, Rate::MAX).0 as f64 / Rate::MIN.0 as f64).log2();
    (octaves * classes_per_octave) as usize
}

impl Classes {
    pub fn new(link: &Link) -> Self {
        let granularity = link.granularity.clamp(0.01, 1.0);
        let classes_per_octave = (CLASS_DENSITY / granularity).round();
        // The link's rate may rise, and a class costs no memory until it has a flow.
        let classes = class_of(Rate::MAX, classes_per_octave) + 1;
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
            backlogged: 0,
            served: Recent::default(),
            classes_per_octave,
            staleness: (STALENESS * error) as f32,
        }
    }

    pub(super) fn credits(&mut self) -> &mut Credits {
        &mut self.credits
    }

    /// Finds the class for a rate, and makes it ready.
    fn enrol(&mut self, rate: Rate) -> u32 {
        let class = class_of(rate, self.classes_per_octave);
        self.holes.prepare(class);
        self.lanes.allow_rate(class, rate);
        self.choice.good_for = 0;
        class as u32
    }

    #[inline(always)]
    fn place(&mut self, flow: FlowId, account: &Account) {
        let class = account.label();
        if let Some(best) = self.holes.insert(class, flow, Tick::of(account.stamp)) {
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

impl Order for Classes {
    fn admit(&mut self, _flow: FlowId, account: &mut Account, rate: Rate) {
        *account = Account::new(Time::ZERO, rate, self.enrol(rate));
    }

    fn set_rate(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        _head: Option<Bytes>,
        (rate, now): (Rate, Time),
    ) -> Repriced {
        let (old, backlogged) = (account.rate(), self.holes.remove(flow));
        if backlogged {
            self.move_on(account.label());
        }
        let class = self.enrol(rate);
        self.credits.reprice(account, rate, class, backlogged, now);
        if backlogged {
            self.place(flow, account);
        }
        Repriced {
            held_until: Time::ZERO,
            rescaled_from: Some(old),
        }
    }

    fn set_link(&mut self, link: &Link, _now: Time) {
        self.credits.set_link(link);
    }

    #[inline(always)]
    fn prepare(&mut self, now: Time) {
        self.credits.advance(now);
    }

    #[inline(always)]
    fn join(&mut self, flow: FlowId, account: &mut Account, _head: Packet, _now: Time) {
        self.credits.join(account);
        self.backlogged += 1;
        self.place(flow, account);
    }

    #[inline(always)]
    fn pass(&mut self, _flow: FlowId, account: &mut Account, len: Bytes, now: Time) -> Served {
        Served {
            promise: Some(self.credits.pass(account, len, now)),
            finish: self.credits.wire_time_of(account),
        }
    }

    #[inline(always)]
    fn pick(&mut self, now: Time) -> Option<FlowId> {
        if self.backlogged == 0 {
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
        account: &mut Account,
        (sent, next): (Packet, Option<Packet>),
        now: Time,
    ) -> Served {
        let Choice {
            class,
            hole,
            all_in_debt,
            ..
        } = self.choice;
        self.served.note(class);
        let emptied = self.holes.pop(hole, flow);
        let promise = self.credits.spend(account, sent.len, all_in_debt, now);
        let finish: Nanos = self.credits.wire_time_of(account);
        if next.is_some() {
            self.place(flow, account);
        } else {
            self.credits.leave(account);
            self.backlogged -= 1;
        }
        if emptied {
            self.move_on(class);
        }
        Served {
            promise: Some(promise),
            finish,
        }
    }

    #[inline]
    fn foretell(&mut self, _now: Time, foretold: &mut Foretold) {
        let served = self.served.take();
        if self.backlogged >= WORTH_FORETELLING {
            for run in served.chunk_by(|a, b| a == b) {
                (self.holes).scout(run[0] as usize, run.len() as u8, foretold);
            }
        }
    }

    fn stamp(&self, _flow: FlowId, account: &Account) -> Time {
        account.stamp
    }

    #[inline(always)]
    fn clock(&self, now: Time) -> Time {
        self.credits.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.credits.has_passed(stamp, now)
    }
}
