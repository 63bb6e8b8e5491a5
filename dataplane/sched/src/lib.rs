//! Guaranteed-rate packet schedulers.
//!
//! A [`Scheduler`] decides which flow sends next. The caller owns the queues and the clock, so
//! the same code runs on a NIC and in a simulator. Nothing on a packet's way allocates.
//!
//! # Sending packets
//!
//! A flow that has flooded the link does not keep a newcomer waiting, and every packet leaves by
//! its deadline.
//!
//! ```
//! use std::collections::VecDeque;
//! use shiftplane_sched::{Bytes, Discipline, FlowId, Link, Pace, Packet, PacketId, Rate, Time};
//!
//! let link = Link::new(Rate(100_000_000), Bytes(1500), 2);
//! let mut scheduler = Discipline::TimeShift.scheduler(&link);
//! let scheduler = scheduler.as_dyn();
//! scheduler.reserve_packets(101);
//!
//! let (bulk, voice) = (FlowId(0), FlowId(1));
//! scheduler.admit(bulk, Rate(90_000_000));
//! scheduler.admit(voice, Rate(10_000_000));
//!
//! let mut queues = [VecDeque::new(), VecDeque::new()];
//! let mut now = Time::ZERO;
//! for id in 0..=100 {
//!     let (flow, len) = if id < 100 { (bulk, 1500) } else { (voice, 200) };
//!     let (queue, packet) = (&mut queues[flow.index()], Packet { id: PacketId(id), len: Bytes(len) });
//!     scheduler.arrive(flow, packet, queue.is_empty(), now);
//!     queue.push_back(packet);
//! }
//!
//! let (mut order, mut clocks) = (Vec::new(), [Time::ZERO; 2]);
//! while let Some(flow) = scheduler.pick(now) {
//!     let queue = &mut queues[flow.index()];
//!     let packet = queue.pop_front().unwrap();
//!     let promise = scheduler.depart(flow, packet, queue.front().copied(), now).unwrap();
//!     now += Pace::of_wire(link.rate).time_for(packet.len);
//!     clocks[flow.index()] += promise.service;
//!     assert!(now <= clocks[flow.index()] + promise.beta);
//!     order.push(flow);
//! }
//! assert_eq!(order[..3], [bulk, voice, bulk]);
//! ```
//!
//! [`AnyScheduler::visit`] does the same with one dispatch for a whole burst.
//!
//! # Bounds
//!
//! A flow that keeps to a burst σ waits at most `σ/R + β`.
//!
//! ```
//! use shiftplane_sched::{Bytes, Discipline, Link, Nanos, Pace, Rate};
//!
//! let (link, rate) = (Link::new(Rate(100_000_000), Bytes(1500), 64), Rate(2_000_000));
//! let bound = |name: &str| {
//!     let beta = name.parse::<Discipline>().unwrap().beta(&link, rate)?;
//!     Some((Pace::of_flow(rate).time_for(Bytes(3000)) + beta).to_nanos())
//! };
//! assert_eq!(bound("time-shift"), Some(Nanos(12_120_000)));
//! assert_eq!(bound("scfq"), Some(Nanos(19_680_000)));
//! assert_eq!(bound("fifo"), None);
//! ```
//!
//! # A delay for each flow
//!
//! A full frame takes 120 µs here, so two flows cannot both have 200.
//!
//! ```
//! use shiftplane_sched::{Bytes, Discipline, Link, Nanos, Rate};
//!
//! let link = Link::new(Rate(100_000_000), Bytes(1500), 64);
//! let fits = |delays: [u64; 2]| {
//!     let flows = delays.map(|micros| (Rate(64_000), Nanos(micros * 1000)));
//!     Discipline::DelayEdd.check_delays(&link, Rate::ZERO, &flows).is_ok()
//! };
//! assert!(fits([200, 300]));
//! assert!(!fits([200, 200]));
//! ```
//!
//! # A rate for each packet
//!
//! Book each packet's rate just before it arrives.
//!
//! ```
//! use shiftplane_sched::{Bytes, Discipline, FlowId, Link, Packet, PacketId, Rate, RateRefused, Time};
//!
//! let link = Link::new(Rate(100_000_000), Bytes(1500), 2);
//! let mut scheduler = Discipline::Wfq.scheduler(&link);
//! let (scheduler, now) = (scheduler.as_dyn(), Time::ZERO);
//! scheduler.reserve_packets(2);
//! scheduler.admit(FlowId(0), Rate(1_000_000));
//! scheduler.admit(FlowId(1), Rate(1_000_000));
//!
//! let key_frame = Packet { id: PacketId(0), len: Bytes(1500) };
//! scheduler.book(FlowId(0), key_frame.len, Rate(70_000_000), now)?;
//! scheduler.arrive(FlowId(0), key_frame, true, now);
//!
//! let refused = scheduler.book(FlowId(1), Bytes(1500), Rate(40_000_000), now);
//! assert_eq!(refused, Err(RateRefused::OverCapacity { free: Rate(30_000_000) }));
//! # Ok::<(), RateRefused>(())
//! ```

mod account;
mod calendar;
mod credit;
mod delay_edd;
mod delays;
mod discipline;
mod drr;
mod fifo;
mod fmcf;
mod foretold;
mod heap;
mod mcf;
mod order;
mod psrg;
mod rcsp;
mod recent;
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

/// What Shiftplane's own egress port is built on. It is no part of the stable interface.
#[doc(hidden)]
pub mod port {
    pub use crate::account::{Account, rescale};
    pub use crate::calendar::{Calendar, Tick, Width};
    pub use crate::foretold::Foretold;
    pub use crate::order::{AnyOrder, Order, OrderVisitor, Repriced, Served};
}
