//! Self-Clocked Fair Queuing: Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms: A
//! Framework", Theorem 3. The clock is the stamp of the packet in service.

use crate::stamped::{Head, Policy};
use crate::{Link, Time, Traits};

pub struct Scfq {
    in_service: Time,
}

impl Policy for Scfq {
    const TRAITS: Traits = Traits {
        takes_packet_rates: true,
        ..Traits::PLAIN
    };
    type Key = Time;

    fn new(_link: &Link) -> Self {
        Self {
            in_service: Time::ZERO,
        }
    }

    /// A full frame from each other flow that the port could admit, best-effort included.
    fn beta(link: &Link) -> Option<Time> {
        Some(Time(
            link.frame_time().0 * u128::from(link.max_flows.max(1)),
        ))
    }

    fn key(head: &Head) -> Time {
        head.finish
    }

    fn clock(&self, _now: Time) -> Time {
        self.in_service
    }

    fn serve(&mut self, head: &Head, _gone: Time) -> Time {
        self.in_service = head.finish;
        head.finish
    }
}
