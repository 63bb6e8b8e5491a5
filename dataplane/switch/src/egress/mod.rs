//! The egress port: the one implementation that the switch, the simulator and the benchmarks use.

mod action;
mod audit;
mod bounds;
mod delays;
mod foresight;
mod front;
mod hogs;
mod lists;
mod path;
mod plain;
mod queues;
mod slots;
mod spec;
mod stats;
mod steps;
mod wire;

pub use action::{Action, Mark, Reply, Reshape};
pub use audit::Departure;
pub use bounds::Bounds;
pub use delays::{DelayCounts, Delays};
use path::Path;
use shiftplane_sched::{AnyScheduler, Bytes, FlowId, Nanos, Pace, Rate, RateRefused, Time};
pub use spec::{FlowTerms, PortSpec};
pub use stats::{DropReason, Drops, FlowStats, PortStats};
use steps::{Receive, Send};

use crate::{BURST, Burst, Classifier, Frame, PortId};

/// The flow of unmatched traffic. It exists from the start, with no rate and no queue limit.
pub const BEST_EFFORT: FlowId = FlowId(0);

/// Paces are rounded, so instants this close are the same one.
const SAME_INSTANT: Time = Time(Time::NANOSECOND.0 / 64);

/// Where a port puts the frames it is done with.
pub trait Outlet<F> {
    /// Whether it can take another sent frame.
    fn has_room(&self) -> bool {
        true
    }

    fn sent(&mut self, frame: F, departure: Departure);

    fn dropped(&mut self, _frame: F, _flow: FlowId, _reason: DropReason) {}
}

/// One port's classifier, queues, scheduler, wire and audit.
///
/// It trusts its caller to keep the rates of live flows, and the buffers set aside, within the
/// port's. Time must not run backwards.
pub struct Egress<F> {
    classifier: Box<Classifier>,
    scheduler: AnyScheduler,
    path: Path<F>,
}

impl<F: Frame> Egress<F> {
    pub fn new(spec: PortSpec) -> Self {
        let mut egress = Self {
            classifier: Box::default(),
            scheduler: spec.discipline.scheduler(&spec.link()),
            path: Path::new(spec),
        };
        egress.path.spec.buffers = 0;
        egress.add_buffers(spec.buffers);
        egress
    }

    pub fn spec(&self) -> &PortSpec {
        &self.path.spec
    }

    pub fn classifier(&self) -> &Classifier {
        &self.classifier
    }

    /// How many packets wait.
    #[inline]
    pub fn queued(&self) -> u32 {
        self.path.queues.queued()
    }

    #[inline]
    pub(crate) fn link_is_up(&self) -> bool {
        self.path.audit.port.link_up
    }

    /// The real time by which a device that keeps up has sent all that it was handed.
    pub(crate) fn drained_by(&self) -> Nanos {
        self.path.wire.drained_by()
    }

    /// How long this many frames of the port's average length take.
    pub(crate) fn time_for_frames(&self, frames: u64) -> Nanos {
        let stats = &self.path.audit.port;
        let bytes = stats.tx_charged_bytes / stats.tx_packets.max(1) * frames;
        Pace::of_wire(self.spec().rate)
            .time_for(Bytes(bytes as u32))
            .to_nanos()
    }

    /// Lets the port queue more packets. This allocates, so it is not for a worker.
    pub fn add_buffers(&mut self, count: u32) {
        self.path.spec.buffers += count;
        let packet_ids = self.path.queues.add_buffers(count);
        self.scheduler.as_dyn().reserve_packets(packet_ids);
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
        let mut classes = [crate::classify::Class::default(); BURST];
        let headers = burst.iter().map(F::headers);
        self.classifier
            .classify_burst(headers, in_port, &mut classes);
        let flows = classes.map(|class| class.flow);
        self.take_in(burst, &flows, (arrived, now), outlet);
    }

    /// Takes in frames whose admitted flows are known.
    ///
    /// While nothing waits and the wire frees in less than `tx_ahead`, a frame is stamped, audited
    /// and sent without being queued, as there is no choice to make.
    #[inline]
    pub fn enqueue_burst(
        &mut self,
        burst: &mut Burst<F>,
        flows: &[FlowId],
        now: Nanos,
        outlet: &mut impl Outlet<F>,
    ) {
        self.take_in(burst, flows, (now, now), outlet);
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
        self.path.wire.advance(now);
        if self.link_is_up() {
            self.send_before(self.path.wire.horizon() + SAME_INSTANT, outlet);
        } else {
            self.purge(BURST, DropReason::LinkDown, outlet);
        }
    }

    /// Runs an ideal wire, which never stalls: sends every frame that starts before `limit`.
    /// Call it before each arrival, in place of [`Self::dequeue`].
    #[inline]
    pub fn run_until(&mut self, limit: Nanos, outlet: &mut impl Outlet<F>) {
        let limit = self.path.wire.service_time(limit);
        self.send_before(limit.saturating_sub(SAME_INSTANT), outlet);
    }

    /// When an ideal wire may next start a frame: [`Self::run_until`] any later limit tries to.
    pub fn next_start(&self) -> Option<Time> {
        let start = self.path.wire.free().max(self.path.wire.wanted_from);
        (self.queued() > 0 && start != front::NEVER).then(|| start + SAME_INSTANT)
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
        self.path.wire.advance(now);
        let (charged, now) = (self.spec().charge(frame), self.path.wire.event_time());
        self.scheduler.as_dyn().book(flow, charged, rate, now)
    }

    /// Drops up to `most` queued packets.
    pub(crate) fn purge(&mut self, most: usize, reason: DropReason, outlet: &mut impl Outlet<F>) {
        self.path
            .purge(self.scheduler.as_dyn(), most, reason, outlet);
    }

    /// Counts as dropped a frame that was sent to the outlet but never reached the device.
    pub(crate) fn take_back(&mut self, frame: &F, flow: FlowId, reason: DropReason) {
        let charged = self.path.spec.charge(frame.length());
        self.path.audit.unsent(flow, frame.length(), charged);
        self.path.audit.dropped(flow, reason);
    }

    #[inline]
    fn take_in(
        &mut self,
        burst: &mut Burst<F>,
        flows: &[FlowId],
        (arrived, now): (Nanos, Nanos),
        outlet: &mut impl Outlet<F>,
    ) {
        self.path.wire.advance(now);
        self.scheduler.visit(Receive {
            path: &mut self.path,
            burst,
            flows,
            arrived,
            outlet,
        });
    }

    #[inline]
    fn send_before(&mut self, limit: Time, outlet: &mut impl Outlet<F>) {
        if self.queued() > 0 {
            self.scheduler.visit(Send {
                path: &mut self.path,
                limit,
                outlet,
            });
        }
    }
}
