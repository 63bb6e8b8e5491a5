//! Checks every packet against its deadline.
//!
//! Each flow has two guaranteed-rate clocks. The one in real time decides whether a packet was
//! late. The one in service time, where the wire never stalls, decides who is to blame.

use std::hint::select_unpredictable;

use shiftplane_sched::port::rescale;
use shiftplane_sched::{Bytes, Nanos, Pace, Promise, Rate, Time};

use super::queue::Arrival;
use super::wire::Transmission;

/// Covers the rounding of clocks, stamps and arrival times.
pub const ROUNDING: Nanos = Nanos(4);

/// Why a packet missed its deadline.
#[derive(Clone, Copy)]
pub enum Lateness {
    Scheduler,
    Stall,
    Overload,
}

/// One flow's guaranteed-rate clocks, as of its last packet.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub struct Clocks {
    real: Nanos,
    service: Nanos,
    /// What both leave out, in units of [`Time`].
    fraction: u32,
}

#[derive(Default)]
pub struct Audit {
    tx_ahead: Nanos,
    /// What the scheduler's rounding adds to β. In real time it is part of `tx_ahead`.
    rounding: Nanos,
    /// No clock is pulled back to before this.
    pulled_back_from: Nanos,
    /// The service time at which the port's rate last rose. The shorter β counts from then.
    raised_at: Nanos,
    is_overloaded: bool,
}

impl Clocks {
    #[inline(always)]
    pub fn service(&self) -> Nanos {
        self.service
    }

    /// Counts a packet that takes `service` at its flow's rate.
    #[inline(always)]
    pub fn advance(&mut self, arrival: Arrival, service: Time) {
        let was_idle = arrival.service > self.service();
        let time = service + Time(select_unpredictable(was_idle, 0, self.fraction).into());
        self.real = self.real.max(arrival.real) + time.whole_nanos();
        self.service = self.service.max(arrival.service) + time.whole_nanos();
        self.fraction = time.0 as u32;
    }

    /// The flow is owed nothing from before this.
    #[inline(always)]
    pub fn skip_to(&mut self, instant: Arrival) {
        self.real = self.real.max(instant.real);
        self.service = self.service.max(instant.service);
    }

    /// The scheduler owes the flow nothing from before this service time. What a stall has cost it
    /// is not forgiven with that.
    pub fn postpone_to(&mut self, service: Nanos) {
        let delay = service.saturating_sub(self.service);
        (self.real, self.service) = (self.real + delay, self.service + delay);
    }

    /// Keeps the bytes by which the flow is ahead or behind at `now`, and counts them at a new rate.
    /// A `head` that has been waiting keeps its deadline, unless a new arrival's would be sooner.
    pub fn rescale(&mut self, (old, new): (Rate, Rate), head: Bytes, now: Nanos) {
        let scaled = |gap: Nanos| rescale(gap.into(), old, new).to_nanos();
        let [was, is] = [old, new].map(|rate| Pace::of_flow(rate).time_for(head).to_nanos());
        let before = self.service;
        let behind = now.saturating_sub(scaled(now.saturating_sub(before)));
        self.service = match before > now {
            true => Nanos(
                now.0
                    .saturating_add(scaled(before - now).0)
                    .min(u64::MAX / 2),
            ),
            false if was > is => behind.max(now.min(before + (was - is))),
            false => behind,
        };
        // What a stall has cost the flow is time, not bytes.
        self.real = (self.real + self.service).saturating_sub(before);
    }
}

impl Audit {
    pub fn set_port(&mut self, tx_ahead: Nanos, rounding: Time) {
        (self.tx_ahead, self.rounding) = (tx_ahead, rounding.to_nanos());
    }

    pub fn set_overloaded(&mut self, is_overloaded: bool) {
        self.is_overloaded = is_overloaded;
    }

    pub fn note_raised_port(&mut self, now: Nanos) {
        self.raised_at = now;
    }

    pub fn never_pull_back(&mut self) {
        self.pulled_back_from = Nanos(u64::MAX / 2);
    }

    /// The deadline of the packet that `clocks` counted last, and whether it missed that.
    #[inline(always)]
    pub fn check(
        &self,
        clocks: &Clocks,
        promise: Promise,
        sent: &Transmission,
    ) -> (Time, Option<Lateness>) {
        let due = after(clocks.real, promise.beta) + self.tx_ahead + ROUNDING;
        if sent.real_end.whole_nanos() > due {
            return self.blame(*clocks, promise.beta, (sent.real_end, sent.service_end));
        }
        (self.deadline(clocks, promise.beta), None)
    }

    /// Spare capacity is no debt. So a flow's clocks are never further ahead than `finish`, the
    /// service time that its stamps and its ceiling have reached.
    #[inline(always)]
    pub fn pull_back(&self, clocks: &mut Clocks, finish: Nanos, (wire_free, lost): (Time, Nanos)) {
        let limit = (finish.max(wire_free.whole_nanos())).max(self.pulled_back_from);
        clocks.service = clocks.service.min(limit);
        clocks.real = clocks.real.min(Nanos(limit.0.saturating_add(lost.0)));
    }

    #[cold]
    fn blame(
        &self,
        mut clocks: Clocks,
        beta: Time,
        ends: (Time, Time),
    ) -> (Time, Option<Lateness>) {
        clocks.postpone_to(self.raised_at);
        let (deadline, (real_end, service_end)) = (self.deadline(&clocks, beta), ends);
        let due_in_service = after(clocks.service, beta) + self.rounding + ROUNDING;
        let lateness = match (
            service_end.whole_nanos() > due_in_service,
            self.is_overloaded,
        ) {
            (true, _) => Lateness::Scheduler,
            (false, true) => Lateness::Overload,
            (false, false) => Lateness::Stall,
        };
        let is_late = real_end > deadline + ROUNDING.into();
        (deadline, is_late.then_some(lateness))
    }

    #[inline(always)]
    fn deadline(&self, clocks: &Clocks, beta: Time) -> Time {
        let clock = Time::from(clocks.real + self.tx_ahead) + Time(clocks.fraction.into());
        clock.wrapping_add(beta)
    }
}

/// β may be negative, and has then wrapped.
#[inline(always)]
fn after(clock: Nanos, beta: Time) -> Nanos {
    Nanos(
        clock
            .0
            .saturating_add_signed(beta.whole_nanos().0.cast_signed()),
    )
}
