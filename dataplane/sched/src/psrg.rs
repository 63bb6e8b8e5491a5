//! Packet Scale Rate Guarantee: Liebeherr, "Guaranteed Rate Scheduling" (lecture notes).
//!
//! A packet's stamp follows the earlier of the previous packet's stamp and its departure, so a
//! flow never pays for early service. No schedulability condition is known, so nothing is promised.

use crate::stamped::{Head, Policy};
use crate::{Link, Time, Traits};

pub struct Psrg;

impl Policy for Psrg {
    const TRAITS: Traits = Traits {
        takes_delay: true,
        ..Traits::PLAIN
    };
    type Key = Time;

    fn new(_link: &Link) -> Self {
        Self
    }

    fn beta(_link: &Link) -> Option<Time> {
        None
    }

    fn key(head: &Head) -> Time {
        head.finish + head.delay.unwrap_or_default().into()
    }

    fn serve(&mut self, head: &Head, gone: Time) -> Time {
        head.finish.min(gone)
    }

    /// With no promise to keep, a rate is free at once.
    fn has_passed(&mut self, _: Time, _: Time, _: impl Iterator<Item = Head>) -> bool {
        true
    }
}
