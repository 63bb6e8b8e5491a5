//! What disciplines differ in, beyond the order that they serve.

use std::fmt;

use crate::Rate;

/// Which settings a discipline uses, and how it frees rates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traits {
    /// False if stamps can run far ahead of the clock, so that a rate may be slow to come free.
    pub shifts_clock: bool,
    /// Whether it heeds [`crate::Scheduler::set_delay`].
    pub takes_delay: bool,
    /// Whether it accepts [`crate::Scheduler::book`].
    pub takes_packet_rates: bool,
}

impl Traits {
    pub(crate) const PLAIN: Self = Self {
        shifts_clock: true,
        takes_delay: false,
        takes_packet_rates: false,
    };
}

/// Why a packet cannot have the rate it asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RateRefused {
    /// The discipline has no form with a rate per packet.
    Unsupported,
    /// Other packets leave only `free` for some part of this one's turn.
    OverCapacity { free: Rate },
}

impl fmt::Display for RateRefused {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsupported => {
                formatter.write_str("only virtual-clock, wfq and scfq take a rate per packet")
            }
            Self::OverCapacity { free } => write!(
                formatter,
                "the packets' rates exceed the port's: only {} bit/s is free for this one",
                free.0
            ),
        }
    }
}

impl std::error::Error for RateRefused {}
