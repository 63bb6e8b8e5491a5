//! The egress port: the one implementation that the switch, the simulator and the benchmarks use.
//!
//! This file calls the stages: [`enqueue`] for arrivals, [`dequeue`] for departures and [`change`]
//! for the control thread. They work on the [`parts`], and no part knows a stage.

mod action;
mod audit;
mod backlogged;
mod bounds;
mod change;
mod counters;
mod deferred;
mod delays;
mod dequeue;
mod enqueue;
mod flow;
mod lookahead;
mod outlet;
mod parts;
mod push_out;
mod queue;
mod random;
mod shape;
mod spec;
mod stats;
mod terms;
mod transmit;
mod wire;

pub use action::{Action, Mark, Reply, Reshape};
pub use bounds::Bounds;
pub use delays::{CoarseDelays, DelayBlock, DelayCounts, DelayRecord, Delays, MOST_FINE_FLOWS};
use dequeue::Dequeue;
use enqueue::{Enqueue, Incoming};
pub use outlet::{Departure, Outlet};
use parts::{Parts, WAKES_PER_CALL};
use shiftplane_sched::port::AnyOrder;
use shiftplane_sched::{Bytes, FlowId, Nanos, Pace, Rate, RateRefused, Time};
pub use spec::{BEST_EFFORT, FlowTerms, PortSpec};
pub use stats::{DropReason, Drops, FlowStats, PortStats};

use crate::classify::{Class, Classifier, connection_hash};
use crate::device::{BURST, Burst, Frame, PortId};

/// Paces are rounded, so instants this close are the same one.
const SAME_INSTANT: Time = Time(Time::NANOSECOND.0 / 64);

/// One port's classifier, queues, scheduler, wire and audit.
///
/// It trusts its caller to keep the rates of live flows, and the buffers set aside, within the
/// port's. Time must not run backwards.
pub struct Egress<F> {
    classifier: Box<Classifier>,
    incoming: Box<Incoming<F>>,
    order: AnyOrder,
    /// Counts the schedulers that the port has had.
    generation: u32,
    parts: Parts<F>,
    /// The bridge leaves priority tags on until frames have been classified.
    pub(crate) is_bridged: bool,
}

impl<F: Frame> Egress<F> {
    pub fn new(spec: PortSpec) -> Self {
        let mut order = AnyOrder::new(spec.discipline, &spec.link(), spec.tx_ahead);
        let mut egress = Self {
            classifier: Box::default(),
            incoming: Box::new(Incoming::new()),
            parts: Parts::new(spec, order.with(|order| order.rounding())),
            order,
            generation: 0,
            is_bridged: false,
        };
        egress.add_buffers(spec.buffers);
        egress
    }

    /// Makes each [`Departure`]'s deadline the papers' one, which a flow pushes ever further off
    /// by using spare capacity. A port's own is stricter.
    pub fn with_classic_deadlines(mut self) -> Self {
        self.parts.audit.never_pull_back();
        self
    }

    pub fn spec(&self) -> &PortSpec {
        &self.parts.spec
    }

    pub fn classifier(&self) -> &Classifier {
        &self.classifier
    }

    /// How many packets wait.
    #[inline]
    pub fn queued(&self) -> u32 {
        self.parts.queues.queued()
    }

    /// Lets the port queue more packets. This allocates, so it is not for a worker.
    pub fn add_buffers(&mut self, count: u32) {
        self.parts.spec.buffers += count;
        let packet_ids = self.parts.queues.add_buffers(count);
        self.order.with(|order| order.reserve_packets(packet_ids));
    }

    /// Classifies and takes in a burst that was received at `arrived`.
    #[inline]
    pub fn receive(
        &mut self,
        burst: &mut Burst<F>,
        in_port: PortId,
        (arrived, now): (Nanos, Nanos),
        outlet: &mut impl Outlet<F>,
    ) {
        let headers = burst.iter().map(F::headers);
        (self.classifier).classify_burst(headers, in_port, self.incoming.classes_mut());
        if self.is_bridged {
            (burst.iter_mut()).for_each(crate::bridge::remove_priority_tag);
        }
        self.take_in(burst, (arrived, now), outlet);
    }

    /// Takes in frames whose admitted flows are known, one for each.
    #[inline]
    pub fn enqueue_burst(
        &mut self,
        burst: &mut Burst<F>,
        flows: &[FlowId],
        now: Nanos,
        outlet: &mut impl Outlet<F>,
    ) {
        burst.truncate(flows.len());
        let needs_hash = self.parts.queues.has_had_sub_queues();
        let frames = burst.iter().zip(flows);
        for (class, (frame, &flow)) in self.incoming.classes_mut().iter_mut().zip(frames) {
            let hash = needs_hash.then(|| connection_hash(frame.headers()));
            let connection = hash.unwrap_or_default();
            *class = Class { flow, connection };
        }
        self.take_in(burst, (now, now), outlet);
    }

    /// Takes in one frame, as [`Self::enqueue_burst`] does.
    #[inline]
    pub fn enqueue(&mut self, frame: F, flow: FlowId, now: Nanos, outlet: &mut impl Outlet<F>) {
        let mut burst = Burst::new();
        burst.push(frame);
        self.enqueue_burst(&mut burst, &[flow], now, outlet);
    }

    /// Sends the frames that start within `tx_ahead`, while `outlet` has room. If the wire ran dry
    /// since the last call, that was a stall.
    #[inline]
    pub fn dequeue(&mut self, now: Nanos, outlet: &mut impl Outlet<F>) {
        self.parts.wire.advance(now);
        if self.link_is_up() {
            let limit = self.parts.wire.horizon() + SAME_INSTANT;
            self.send_before(limit, WAKES_PER_CALL, outlet);
        } else {
            self.purge(BURST, DropReason::LinkDown, outlet);
        }
    }

    /// Runs an ideal wire, which never stalls: sends every frame that would be handed over before
    /// `limit`. Call it before each arrival, in place of [`Self::dequeue`].
    #[inline]
    pub fn run_until(&mut self, limit: Nanos, outlet: &mut impl Outlet<F>) {
        let limit = self.parts.wire.horizon_at(limit);
        self.send_before(limit.saturating_sub(SAME_INSTANT), u32::MAX, outlet);
    }

    /// When an ideal wire may next be handed a frame: [`Self::run_until`] any later limit tries to.
    pub fn next_start(&self) -> Option<Time> {
        let start = self.parts.wire.next_handover()?;
        (self.queued() > 0).then(|| start + SAME_INSTANT)
    }

    /// Gives a rate of its own to the frame that is enqueued next: see `Scheduler::book`. The flow
    /// must have no ceiling or queue management. This allocates, so it is not for a worker.
    pub fn book(
        &mut self,
        flow: FlowId,
        frame: Bytes,
        rate: Rate,
        now: Nanos,
    ) -> Result<(), RateRefused> {
        if frame > self.spec().max_frame {
            return Ok(());
        }
        self.parts.wire.advance(now);
        let (charged, now) = (self.spec().charge(frame), self.parts.wire.event_time());
        (self.order).with(|order| order.book(flow, charged, rate, now))
    }

    /// Carries out one action.
    pub fn apply(&mut self, action: Action, now: Nanos) -> Reply {
        let (parts, order) = (&mut self.parts, &mut self.order);
        if (action.flow()).is_some_and(|flow| flow.index() >= parts.flows.len()) {
            return Reply::Misdirected(action);
        }
        parts.wire.advance(now);
        parts.delays.record(&mut parts.flows);
        order.with(|order| parts.wake(order, parts.wire.present(), &mut { WAKES_PER_CALL }));
        match action {
            Action::Admit {
                flow,
                terms,
                delays,
            } => order.with(|order| change::admit(parts, order, (flow, &terms), delays)),
            Action::Change { flow, terms } => Reply::Changed(Mark {
                generation: self.generation,
                stamp: order.with(|order| terms::change(parts, order, flow, &terms)),
                flow,
            }),
            Action::Settle(mark) => Reply::Settled(
                mark.generation != self.generation
                    || order.with(|order| change::has_settled(parts, order, mark)),
            ),
            Action::AskApplied { flow } => Reply::Settled(change::has_applied(parts, flow)),
            Action::Release { flow } => order.with(|order| change::release(parts, order, flow)),
            Action::SwapClassifier(new) => {
                Reply::Classifier(std::mem::replace(&mut self.classifier, new))
            }
            Action::ReadFlow { flow, mut spare } => {
                parts.delays.swap_fine(flow, &mut spare);
                Reply::Flow(
                    order.with(|order| change::read_flow(parts, order, flow)),
                    spare,
                )
            }
            Action::Watch { flow, delays } => {
                let sampling = &mut parts.flows[flow.index()].sampling;
                Reply::Released(parts.delays.set_fine(flow, sampling, delays))
            }
            Action::ReadPort { mut spare } => {
                parts.delays.swap_port(&mut spare);
                Reply::Port(change::read_port(parts), spare)
            }
            Action::SetLink { up } => {
                parts.link_is_up = up;
                Reply::Done
            }
            Action::SetRate { rate, catch_up } => {
                order.with(|order| change::set_rate(parts, order, rate, catch_up));
                Reply::Done
            }
            Action::Reshape(mut reshape) => {
                change::reshape(parts, order, &mut reshape);
                self.generation += 1;
                Reply::Reshaped(reshape)
            }
        }
    }

    /// While the worker has more to do than it can, lateness that would be laid to a stall counts
    /// as `late_overloaded`.
    pub fn set_overloaded(&mut self, is_overloaded: bool) {
        self.parts.audit.set_overloaded(is_overloaded);
    }

    /// How long its stalls have lasted in all.
    pub(crate) fn time_stalled(&self) -> Nanos {
        self.parts.wire.stalled()
    }

    /// Counts a gap between polls as a stall. Call it before taking in what came meanwhile. A port
    /// with packets waiting counts the gap by itself.
    pub fn count_stall(&mut self, gap: Nanos) {
        if self.queued() == 0 {
            self.parts.wire.count_idle_stall(gap);
        }
    }

    #[inline]
    pub(crate) fn link_is_up(&self) -> bool {
        self.parts.link_is_up
    }

    /// The real time by which a device that keeps up has sent all that it was handed.
    pub(crate) fn drained_by(&self) -> Nanos {
        self.parts.wire.drained_by()
    }

    /// How long this many frames of the port's average length take.
    pub(crate) fn time_for_frames(&self, frames: u64) -> Nanos {
        let stats = self.parts.counters.port();
        let bytes = stats.tx_charged_bytes / stats.tx_packets.max(1) * frames;
        Pace::of_wire(self.spec().rate)
            .time_for(Bytes(bytes as u32))
            .to_nanos()
    }

    /// Drops up to `most` queued packets.
    pub(crate) fn purge(&mut self, most: usize, reason: DropReason, outlet: &mut impl Outlet<F>) {
        (self.order).with(|order| dequeue::purge(&mut self.parts, order, (most, reason), outlet));
    }

    /// Counts as dropped a frame that was sent to the outlet but never reached the device.
    pub(crate) fn take_back(&mut self, frame: &F, id: FlowId, reason: DropReason) {
        let (len, parts) = (frame.length(), &mut self.parts);
        let flow = &mut parts.flows[id.index()];
        (parts.counters).unsent(id, &mut flow.sent, len, parts.spec.charge(len));
        parts.counters.dropped(id, &mut flow.dropped, reason);
    }

    #[inline]
    fn take_in(
        &mut self,
        burst: &mut Burst<F>,
        (arrived, now): (Nanos, Nanos),
        outlet: &mut impl Outlet<F>,
    ) {
        self.incoming.fill(burst, &self.parts.flows);
        self.parts.wire.advance(now);
        self.order.visit(Enqueue {
            parts: &mut self.parts,
            incoming: &mut self.incoming,
            arrived,
            outlet,
        });
    }

    #[inline]
    fn send_before(&mut self, limit: Time, wakes: u32, outlet: &mut impl Outlet<F>) {
        if self.queued() > 0 {
            self.order.visit(Dequeue {
                parts: &mut self.parts,
                limit,
                wakes,
                outlet,
            });
        }
    }
}
