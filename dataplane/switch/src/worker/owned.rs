//! A port that this worker owns, and the ways that frames reach it.

use std::sync::Arc;

use shiftplane_sched::Nanos;

use super::arrival::Arrival;
use super::blame::Blame;
use super::gaps::{Cause, Gaps, LONG_GAP};
use super::handoff;
use super::output::Output;
use super::received::Received;
use crate::bridge::{FloodMeter, Forwarded};
use crate::{Action, BEST_EFFORT, BURST, Bridge, Class, Frame, PortId, Reply, TxQueue};

pub struct Owned<T: TxQueue> {
    pub output: Output<T>,
    pub blame: Blame,
    pub from_others: Vec<(handoff::Receiver<T::Frame>, Feed)>,
    /// Of each of the port's receive queues, whichever worker reads it.
    pub received: Vec<Arc<Received>>,
}

/// One receive queue, as one egress port sees it.
#[derive(Clone)]
pub struct Feed {
    pub in_port: PortId,
    pub received: Arc<Received>,
    pub meter: FloodMeter,
}

impl<T: TxQueue> Owned<T> {
    /// Takes up to a burst from each ring. Tells whether there was anything.
    #[inline]
    pub fn take_handoffs(
        &mut self,
        burst: &mut Forwarded<T::Frame>,
        bridge: Option<&Bridge>,
        (gaps, clock): (&mut Gaps, &mut impl FnMut() -> Nanos),
    ) -> bool {
        let mut any = false;
        for (ring, feed) in &mut self.from_others {
            let mut taken = 0;
            while taken < BURST
                && let Some(mut arrival) = ring.receive(burst)
            {
                taken += burst.frames.len();
                gaps.received(burst.frames.len(), clock());
                // The other worker cannot tell a stall of this one from a flood.
                if gaps.now() > arrival.at + LONG_GAP {
                    let own = (gaps.is_recovering()).then_some(Cause::Stall);
                    arrival.waited_for = own.or(arrival.waited_for).or(Some(gaps.cause()));
                }
                feed.deliver(
                    burst,
                    (&mut self.output, &mut self.blame),
                    bridge,
                    (arrival, gaps),
                );
            }
            any |= taken > 0;
        }
        any
    }

    /// Tells whether the port has any frame left.
    #[inline]
    pub fn transmit(&mut self, gaps: &Gaps) -> bool {
        let Self { output, blame, .. } = self;
        blame.count_stalls(gaps, &mut output.egress);
        let is_holding = output.transmit(gaps.now());
        if blame.is_due(gaps.now()) {
            let device_was_slow = std::mem::take(&mut output.device_was_slow);
            blame.review(gaps, device_was_slow, &mut output.egress);
        }
        is_holding
    }

    pub fn apply(&mut self, action: Action, now: Nanos) -> Reply {
        let mut reply = self.output.egress.apply(action, now);
        if let Reply::Port(stats, _) = &mut reply {
            stats.queued_packets += self.output.staged() as u32;
            stats.device_stuck = self.output.is_stuck(now);
            for received in &self.received {
                received.add_to(stats);
            }
        }
        reply
    }

    pub fn has_matches(&self) -> bool {
        !self.output.egress.classifier().is_empty()
    }
}

impl Feed {
    /// Gives the port a burst, less the flooded frames that join no flow and are over the limit.
    #[inline]
    pub fn deliver<T: TxQueue>(
        &mut self,
        burst: &mut Forwarded<T::Frame>,
        (output, blame): (&mut Output<T>, &mut Blame),
        bridge: Option<&Bridge>,
        (arrival, gaps): (Arrival, &Gaps),
    ) {
        let now = gaps.now();
        blame.count_stalls(gaps, &mut output.egress);
        if let Some(cause) = arrival.waited_for {
            blame.lay_to(cause, now, &mut output.egress);
        }
        if let Some(bridge) = bridge.filter(|_| !burst.unmetered.is_empty()) {
            self.limit_floods(burst, output, bridge, now);
        }
        output.receive(&mut burst.frames, self.in_port, (arrival.at, now));
    }

    #[inline(never)]
    fn limit_floods<T: TxQueue>(
        &mut self,
        burst: &mut Forwarded<T::Frame>,
        output: &Output<T>,
        bridge: &Bridge,
        now: Nanos,
    ) {
        let mut classes = [Class::default(); BURST];
        let headers = burst.frames.iter().map(Frame::headers);
        (output.egress.classifier()).classify_burst(headers, self.in_port, &mut classes);
        let limited = burst.meter(|place, frame| {
            classes[place].flow != BEST_EFFORT || self.meter.allows(frame, bridge.flood_limit, now)
        });
        if limited > 0 {
            self.received.limited_at_egress(limited);
        }
    }
}
