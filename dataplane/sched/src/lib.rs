//! Guaranteed-rate packet schedulers.
//!
//! A [`Scheduler`] decides which flow sends next. The caller owns the queues and the clock, so
//! the same code runs on a NIC and in a simulator. After construction, no scheduler allocates.

mod credit;
mod discipline;
mod fifo;
mod fmcf;
mod mcf;
mod scheduler;
mod time_shift;
mod units;

pub use discipline::{AnyScheduler, Discipline, UnknownDiscipline, Visitor};
pub use scheduler::{Link, Packet, PacketId, Promise, Scheduler};
pub use units::{Bytes, FlowId, Nanos, Pace, Rate, Time};
