//! Guaranteed-rate packet schedulers.
//!
//! A [`Scheduler`] decides which flow sends next. The caller owns the queues and the clock, so
//! the same code runs on a NIC and in a simulator. After construction, no scheduler allocates.

mod credit;
mod delay_edd;
mod delays;
mod discipline;
mod drr;
mod fifo;
mod fmcf;
mod heap;
mod mcf;
mod psrg;
mod rcsp;
mod scfq;
mod scheduler;
mod spare;
mod stamped;
mod time_shift;
mod traits;
mod units;
mod virtual_clock;
mod wfq;

pub use delays::Unschedulable;
pub use discipline::{AnyScheduler, Discipline, UnknownDiscipline, Visitor};
pub use scheduler::{Link, Packet, PacketId, Promise, Scheduler};
pub use spare::Spare;
pub use traits::{RateRefused, Traits};
pub use units::{Bytes, FlowId, Nanos, Pace, Rate, Time};
