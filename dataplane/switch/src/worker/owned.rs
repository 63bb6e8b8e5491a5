//! A port that this worker owns, and the ways that frames reach it.

use std::sync::Arc;

use shiftplane_sched::Nanos;

use super::handoff;
use super::output::Output;
use super::received::Received;
use crate::bridge::{FloodMeter, Forwarded};
use crate::{Action, BEST_EFFORT, BURST, Bridge, Class, Frame, PortId, Reply, TxQueue};

pub struct Owned<T: TxQueue> {
    pub output: Output<T>,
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
        now: Nanos,
    ) -> bool {
        let mut any = false;
        for (ring, feed) in &mut self.from_others {
            let mut taken = 0;
            while taken < BURST
                && let Some(arrived) = ring.receive(burst)
            {
                taken += burst.frames.len();
                feed.deliver(burst, &mut self.output, bridge, (arrived, now));
            }
            any |= taken > 0;
        }
        any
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
        output: &mut Output<T>,
        bridge: Option<&Bridge>,
        (arrived, now): (Nanos, Nanos),
    ) {
        if let Some(bridge) = bridge.filter(|_| burst.unmetered != 0) {
            self.limit_floods(burst, output, bridge, now);
        }
        output.receive(&mut burst.frames, self.in_port, (arrived, now));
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
