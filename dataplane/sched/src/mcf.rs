//! Most Credit First: Pan and Yang, "Credit Based Fair Scheduling for Packet Switched Networks",
//! Tables 1 and 5.
//!
//! Credits grow at different rates, so no fixed order holds. A kinetic tournament keeps, at each
//! node, the flow with more credit and the time when that could change.

use crate::account::Account;
use crate::credit::{CreditBound, Credits};
use crate::spare::CreditBased;
use crate::{FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

/// Credits this many full frames apart are equal but for rounding, and the lower id wins.
const TIE: f64 = 1e-7;
const NEVER: Time = Time(u128::MAX);
const ROOT: usize = 1;

#[derive(Clone, Copy)]
struct Match {
    winner: Option<FlowId>,
    /// The first time at which this match, or one below it, could have another result.
    replay_at: Time,
}

pub struct Mcf {
    credits: Credits,
    accounts: Vec<Account>,
    /// A binary heap's layout, with flow `id` at leaf `first_leaf + id`.
    matches: Vec<Match>,
    first_leaf: usize,
    tie: f64,
    all_in_debt: bool,
}

impl Mcf {
    /// In bits per second times units of [`Time`].
    fn credit(&self, flow: FlowId, at: Time) -> f64 {
        let account = &self.accounts[flow.index()];
        account.rate().0 as f64 * at.0.wrapping_sub(account.stamp.0) as i128 as f64
    }

    fn is_backlogged(&self, flow: FlowId) -> bool {
        self.matches[self.first_leaf + flow.index()]
            .winner
            .is_some()
    }

    fn update(&mut self, flow: FlowId, backlogged: bool) {
        let mut node = self.first_leaf + flow.index();
        self.matches[node].winner = backlogged.then_some(flow);
        while node > ROOT {
            node /= 2;
            self.matches[node].replay_at = Time::ZERO;
        }
    }

    fn replay(&mut self, node: usize, at: Time) -> Match {
        if self.matches[node].replay_at <= at {
            let (left, right) = (self.replay(2 * node, at), self.replay(2 * node + 1, at));
            let (winner, overtaken_at) = match (left.winner, right.winner) {
                (Some(first), Some(second)) => self.duel(first, second, at),
                (first, second) => (first.or(second), NEVER),
            };
            let replay_at = overtaken_at.min(left.replay_at).min(right.replay_at);
            self.matches[node] = Match { winner, replay_at };
        }
        self.matches[node]
    }

    fn duel(&self, first: FlowId, second: FlowId, at: Time) -> (Option<FlowId>, Time) {
        let lead = self.credit(first, at) + self.tie - self.credit(second, at);
        let (winner, loser) = if lead >= 0.0 {
            (first, second)
        } else {
            (second, first)
        };
        let rate = |flow: FlowId| self.accounts[flow.index()].rate();
        let overtaken_at = match rate(loser).saturating_sub(rate(winner)) {
            Rate::ZERO => NEVER,
            gain => at + Time((lead.abs() / gain.0 as f64) as u128),
        };
        (Some(winner), overtaken_at)
    }
}

impl CreditBased for Mcf {
    fn credits(&mut self) -> &mut Credits {
        &mut self.credits
    }
}

impl Scheduler for Mcf {
    fn new(link: &Link) -> Self {
        let first_leaf = link.flow_ids().next_power_of_two();
        let unplayed = Match {
            winner: None,
            replay_at: NEVER,
        };
        Self {
            credits: Credits::new(link, 0.0),
            accounts: vec![Account::default(); link.flow_ids()],
            matches: vec![unplayed; 2 * first_leaf],
            first_leaf,
            tie: TIE * f64::from(link.max_charge.0) * Pace::AT_UNIT_RATE as f64,
            all_in_debt: false,
        }
    }

    fn beta(link: &Link, rate: Rate) -> Option<Time> {
        Some(CreditBound::new(link, 0.0).beta(Pace::of_flow(rate)))
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        self.accounts[flow.index()] = Account::new(Time::ZERO, rate, 0);
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Time) -> Time {
        let backlogged = self.is_backlogged(flow);
        let account = &mut self.accounts[flow.index()];
        self.credits.reprice(account, rate, 0, backlogged, now);
        self.update(flow, backlogged);
        Time::ZERO
    }

    fn set_link(&mut self, link: &Link, _now: Time) {
        self.credits.set_link(link);
    }

    fn rate_in_force(&self, flow: FlowId) -> Option<Rate> {
        Some(self.accounts[flow.index()].rate())
    }

    fn arrive(&mut self, flow: FlowId, _packet: Packet, is_head: bool, now: Time) {
        if is_head {
            self.credits.advance(now);
            self.credits.join(&mut self.accounts[flow.index()]);
            self.update(flow, true);
        }
    }

    fn pick(&mut self, now: Time) -> Option<FlowId> {
        if self.credits.is_idle() {
            return None;
        }
        let at = self.credits.choice_time(now);
        let winner = self.replay(ROOT, at).winner?;
        self.all_in_debt = self.credit(winner, at) < -self.tie;
        Some(winner)
    }

    fn depart(
        &mut self,
        flow: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        let account = &mut self.accounts[flow.index()];
        let promise = self.credits.spend(account, sent.len, self.all_in_debt, now);
        if next.is_none() {
            self.credits.leave(account);
        }
        self.update(flow, next.is_some());
        Some(promise)
    }

    fn stamp(&self, flow: FlowId) -> Time {
        self.accounts[flow.index()].stamp
    }

    fn clock(&self, now: Time) -> Time {
        self.credits.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.credits.has_passed(stamp, now)
    }
}
