//! Virtual Clock: Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms: A Framework",
//! §II.B. It serves the least guaranteed-rate clock, so a flow pays later for spare capacity it used.

use crate::stamped::{Head, Policy, RealTime};
use crate::{Link, Time, Traits};

pub struct VirtualClock(RealTime);

impl Policy for VirtualClock {
    const TRAITS: Traits = Traits {
        shifts_clock: false,
        takes_packet_rates: true,
        ..Traits::PLAIN
    };
    type Key = Time;

    fn new(_link: &Link) -> Self {
        Self(RealTime::default())
    }

    fn beta(link: &Link) -> Option<Time> {
        Some(link.frame_time())
    }

    fn key(head: &Head) -> Time {
        head.finish
    }

    fn clock(&self, now: Time) -> Time {
        self.0.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time, heads: impl Iterator<Item = Head>) -> bool {
        self.0.pass(stamp, now, heads)
    }
}
