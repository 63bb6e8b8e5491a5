//! Rate-Controlled Static Priority: Goyal and Vin, "Generalized Guaranteed Rate Scheduling
//! Algorithms: A Framework", §II.C.
//!
//! A rate controller holds each packet until its start. Flows with a shorter `delay` then go
//! first, and flows with the same one in order of release. Flows with none go last and are
//! promised nothing.

use crate::delays::{Unschedulable, bits, by_delay, volume};
use crate::stamped::{Head, Policy};
use crate::{Link, Nanos, Rate, Time, Traits};

pub struct Rcsp;

impl Policy for Rcsp {
    const TRAITS: Traits = Traits {
        shifts_clock: false,
        takes_delay: true,
        ..Traits::PLAIN
    };
    const HOLDS_BACK: bool = true;
    type Key = (Nanos, Time);

    fn new(_link: &Link) -> Self {
        Self
    }

    fn beta(_link: &Link) -> Option<Time> {
        None
    }

    fn key(head: &Head) -> Self::Key {
        (head.delay.unwrap_or(Nanos(u64::MAX)), head.start)
    }

    fn beta_of(head: &Head, _beta: Option<Time>, link: &Link) -> Option<Time> {
        head.delay
            .map(|_| (head.due() + link.frame_time()).wrapping_sub(head.finish))
    }

    /// A busy period that began with the old flows must end before new ones can add to it.
    fn has_passed(
        &mut self,
        stamp: Time,
        now: Time,
        mut heads: impl Iterator<Item = Head>,
    ) -> bool {
        now >= stamp && heads.all(|head| head.delay.is_none() || head.start >= now)
    }

    /// Within d, a flow's level and those above it each release `R·d` and one full frame.
    fn check_delays(
        link: &Link,
        others: Rate,
        flows: &[(Rate, Nanos)],
    ) -> Result<(), Unschedulable> {
        let (mut frames, mut rates) = (0, Rate::ZERO);
        for (rate, delay) in by_delay(link, others, flows)? {
            (frames, rates) = (frames + bits(link.max_charge), rates + rate);
            Unschedulable::unless_fits(frames + volume(rates, delay), link.rate, delay)?;
        }
        Ok(())
    }
}
