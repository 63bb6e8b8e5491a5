//! Where flows that have packets wait: in the scheduler, on a timer, or behind all the others.

use shiftplane_sched::port::{Foretold, Order};
use shiftplane_sched::{FlowId, Nanos, Packet, Time};

use super::flow::{Flags, Flow};
use super::shape::Timers;
use super::spec::BEST_EFFORT;

pub struct Backlogged {
    timers: Timers,
    /// The flows that are not parked.
    ready: u32,
    /// Whether one of those is best-effort, outside the scheduler.
    has_unscheduled: bool,
}

impl Backlogged {
    pub fn new(flows: usize) -> Self {
        Self {
            timers: Timers::new(flows),
            ready: 0,
            has_unscheduled: false,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.ready + self.timers.len()
    }

    #[inline(always)]
    pub fn any_ready(&self) -> bool {
        self.ready > 0
    }

    /// No parked flow may go before this service time.
    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.timers.next_due()
    }

    /// From when a packet may be ready for the wire.
    #[inline(always)]
    pub fn ready_from(&self) -> Time {
        match self.any_ready() {
            true => Time::ZERO,
            false => self.next_due(),
        }
    }

    /// A flow that waited nowhere has a head. The order must have been prepared for `now`.
    #[inline(always)]
    pub fn add<O: Order + ?Sized>(
        &mut self,
        order: &mut O,
        (id, flow): (FlowId, &mut Flow),
        head: Packet,
        now: Time,
    ) {
        if is_held_back(flow, now.whole_nanos()) {
            self.park(id, flow, now.whole_nanos());
        } else {
            self.make_ready(order, (id, flow), head, now);
        }
    }

    #[inline(always)]
    pub fn make_ready<O: Order + ?Sized>(
        &mut self,
        order: &mut O,
        (id, flow): (FlowId, &mut Flow),
        head: Packet,
        now: Time,
    ) {
        self.ready += 1;
        if flow.flags.contains(Flags::UNSCHEDULED) {
            self.has_unscheduled = true;
        } else {
            order.join(id, &mut flow.account, head, now);
        }
    }

    /// The flow whose head goes next.
    #[inline(always)]
    pub fn pick<O: Order + ?Sized>(&self, order: &mut O, now: Time) -> Option<FlowId> {
        (order.pick(now)).or_else(|| self.has_unscheduled.then_some(BEST_EFFORT))
    }

    /// A ready flow is so no longer. If it was in the scheduler, that has let it go already.
    #[inline(always)]
    pub fn remove(&mut self, flow: &Flow) {
        self.ready -= 1;
        self.has_unscheduled &= !flow.flags.contains(Flags::UNSCHEDULED);
    }

    #[inline(always)]
    pub fn park(&mut self, id: FlowId, flow: &mut Flow, now: Nanos) {
        flow.flags.insert(Flags::PARKED);
        self.timers.set(id, flow.ceiling.eligible(), now);
    }

    /// Takes a parked flow off its timer.
    pub fn unpark(&mut self, id: FlowId, flow: &mut Flow) {
        flow.flags.remove(Flags::PARKED);
        self.timers.cancel(id, flow.ceiling.eligible());
    }

    /// Takes the flow that is due first off its timer.
    #[inline(always)]
    pub fn unpark_first<'a>(&mut self, flows: &'a mut [Flow]) -> Option<(FlowId, &'a mut Flow)> {
        let id = self.timers.pop()?;
        let flow = &mut flows[id.index()];
        flow.flags.remove(Flags::PARKED);
        Some((id, flow))
    }

    /// Names flows that will soon be woken or served.
    #[inline(always)]
    pub fn foretell<O: Order>(&mut self, order: &mut O, now: Time, foretold: &mut Foretold) {
        order.foretell(now, foretold);
        self.timers.foretell(now.whole_nanos(), foretold);
    }
}

/// Whether a flow's ceiling keeps its next packet from starting at `now`.
#[inline(always)]
pub fn is_held_back(flow: &Flow, now: Nanos) -> bool {
    flow.flags.contains(Flags::CEILING) && !Timers::would_fire(flow.ceiling.eligible(), now)
}
