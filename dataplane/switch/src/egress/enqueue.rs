//! A burst's way in: pass, accept or drop, queue, stamp. Each stage is a loop over the burst.

use shiftplane_sched::port::{Order, OrderVisitor, Served};
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Time};

use super::backlogged::is_held_back;
use super::flow::{Flags, Flow};
use super::outlet::Outlet;
use super::parts::{Parts, WAKES_PER_CALL};
use super::push_out::make_room;
use super::queue::{Allowance, Arrival};
use super::stats::DropReason;
use super::transmit::Leaving;
use crate::classify::Class;
use crate::device::{BURST, Burst, Frame};
use crate::places::Places;

/// A burst's frames, where each stage can take any of them.
pub struct Incoming<F> {
    frames: [Option<F>; BURST],
    lengths: [Bytes; BURST],
    classes: [Class; BURST],
    len: usize,
}

/// What becomes of the frames that do not pass.
struct Sorted {
    /// Counted against their flows already.
    accepted: Places,
    /// Accepted if room can be made.
    contested: Places,
    over_limit: Places,
    over_share: Places,
    oversize: Places,
}

pub struct Enqueue<'a, F, O> {
    pub parts: &'a mut Parts<F>,
    pub incoming: &'a mut Incoming<F>,
    pub arrived: Nanos,
    pub outlet: &'a mut O,
}

impl<F: Frame> Incoming<F> {
    pub fn new() -> Self {
        Self {
            frames: std::array::from_fn(|_| None),
            lengths: [Bytes::ZERO; BURST],
            classes: [Class::default(); BURST],
            len: 0,
        }
    }

    /// To be filled in before [`Self::fill`].
    #[inline(always)]
    pub fn classes_mut(&mut self) -> &mut [Class; BURST] {
        &mut self.classes
    }

    /// Takes the burst's frames, and starts loading their flows' records.
    #[inline(always)]
    pub fn fill(&mut self, burst: &mut Burst<F>, flows: &[Flow]) {
        self.len = burst.len();
        for (place, frame) in (0..BURST).zip(burst.drain(..)) {
            Flow::prefetch(flows, self.classes[place].flow.index());
            self.lengths[place] = frame.length();
            // The last burst left no frame behind, so there is nothing to drop.
            std::mem::forget(self.frames[place].replace(frame));
        }
    }

    #[inline(always)]
    fn take(&mut self, place: usize) -> Option<(F, FlowId)> {
        Some((self.frames[place].take()?, self.classes[place].flow))
    }
}

impl<F: Frame, O: Outlet<F>> OrderVisitor for Enqueue<'_, F, O> {
    type Output = ();

    #[inline(always)]
    fn visit<S: Order>(self, order: &mut S) {
        let Self {
            parts,
            incoming,
            arrived,
            outlet,
        } = self;
        if !parts.link_is_up {
            return refuse(
                parts,
                incoming,
                0..incoming.len,
                DropReason::LinkDown,
                outlet,
            );
        }
        parts.wake(order, parts.wire.present(), &mut { WAKES_PER_CALL });
        let mut passed = 0;
        if !parts.backlogged.any_ready() && order.is_work_conserving() {
            passed = pass(parts, order, incoming, arrived, outlet);
            parts.delays.record_if_full(&mut parts.flows);
        }
        if passed < incoming.len {
            let allowance = (parts.queues).allowance(parts.spec.rate, parts.backlogged.len());
            let sorted = sort(parts, incoming, passed, allowance);
            refuse(
                parts,
                incoming,
                sorted.over_share,
                DropReason::NoBuffer,
                outlet,
            );
            refuse(
                parts,
                incoming,
                sorted.over_limit,
                DropReason::QueueLimit,
                outlet,
            );
            refuse(
                parts,
                incoming,
                sorted.oversize,
                DropReason::Oversize,
                outlet,
            );
            queue(
                parts,
                order,
                incoming,
                (&sorted, allowance),
                arrived,
                outlet,
            );
        }
        parts.wire.want_from(parts.backlogged.ready_from());
    }
}

/// While no flow is ready and the wire frees soon enough, there is no choice to make. Sends frames
/// from the front of the burst without queueing them, and tells how many.
#[inline(never)]
fn pass<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    incoming: &mut Incoming<F>,
    arrived: Nanos,
    outlet: &mut impl Outlet<F>,
) -> usize {
    let limit = parts.wire.horizon().min(parts.backlogged.next_due());
    for place in 0..incoming.len.min(BURST) {
        let (id, len) = (incoming.classes[place].flow, incoming.lengths[place]);
        let (flow, now) = (&mut parts.flows[id.index()], parts.wire.free());
        let must_wait = flow.flags.contains(Flags::PARKED) || is_held_back(flow, now.whole_nanos());
        if now >= limit || must_wait || len > parts.spec.max_frame || !outlet.has_room() {
            return place;
        }
        let Some((frame, _)) = incoming.take(place) else {
            return place;
        };
        let charged = parts.spec.charge(len);
        let served = match flow.flags.contains(Flags::UNSCHEDULED) {
            true => Served::default(),
            false => order.pass(id, &mut flow.account, charged, now),
        };
        let leaving = Leaving {
            flow: id,
            len,
            charged,
            arrival: Arrival {
                real: arrived,
                service: parts.wire.start().to_nanos_wrapping(),
            },
            sent: parts.wire.send(charged),
        };
        leaving.charge_ceiling(flow, parts.full_frame);
        let books = (&parts.audit, &mut parts.counters, &mut parts.delays);
        outlet.sent(frame, leaving.audit(flow, served, books));
    }
    incoming.len
}

/// Decides for each frame from `first` on, without a branch that depends on the answer.
#[inline(never)]
fn sort<F: Frame>(
    parts: &mut Parts<F>,
    incoming: &Incoming<F>,
    first: usize,
    allowance: Allowance,
) -> Sorted {
    let (tariff, max_frame) = (parts.spec.tariff(), parts.spec.max_frame);
    let ports_limit = parts.spec.default_queue_limit();
    let has_buffers = parts.queues.has_buffers_for(incoming.len - first);
    let [mut sized, mut in_limit, mut in_share, mut with_round] = [Places::default(); 4];
    for place in first..incoming.len.min(BURST) {
        let flow = &mut parts.flows[incoming.classes[place].flow.index()];
        let (len, backlog) = (incoming.lengths[place], flow.queue.backlog());
        let is_sized = len <= max_frame;
        let is_in_limit = flow.is_within_limit(tariff.charge(len), ports_limit);
        let is_in_share = allowance.admits(backlog, flow.account.rate());
        sized.add(place, is_sized);
        in_limit.add(place, is_in_limit);
        in_share.add(place, is_in_share);
        with_round.add(place, flow.queue.has_round());
        let is_accepted = has_buffers & is_sized & is_in_limit & is_in_share;
        (parts.queues).count_in(&mut flow.queue, tariff.charge(len), is_accepted);
        parts.queues.prefetch_for_arrival(&flow.queue);
    }
    let fitting = sized & in_limit & in_share;
    let accepted = if has_buffers {
        fitting
    } else {
        Places::default()
    };
    let mut light = Places::default();
    for place in (sized - fitting) & with_round {
        let (class, len) = (incoming.classes[place], incoming.lengths[place]);
        let queue = &parts.flows[class.flow.index()].queue;
        light.add(
            place,
            parts
                .queues
                .is_light(queue, (class.connection, tariff.charge(len))),
        );
    }
    let refused = sized - fitting - light;
    Sorted {
        accepted,
        contested: sized - accepted - refused,
        over_limit: refused - in_limit,
        over_share: refused & in_limit,
        oversize: Places::first(incoming.len) - Places::first(first) - sized,
    }
}

#[inline(always)]
fn refuse<F: Frame>(
    parts: &mut Parts<F>,
    incoming: &mut Incoming<F>,
    places: impl Iterator<Item = usize>,
    reason: DropReason,
    outlet: &mut impl Outlet<F>,
) {
    for place in places {
        if let Some(frame) = incoming.take(place) {
            parts.drop_frame(frame, reason, outlet);
        }
    }
}

/// Links frames into their queues, and has each new head stamped.
#[inline(never)]
fn queue<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    incoming: &mut Incoming<F>,
    (sorted, allowance): (&Sorted, Allowance),
    arrived: Nanos,
    outlet: &mut impl Outlet<F>,
) {
    let (arrival, now): (Arrival, Time) = parts.event(arrived);
    order.prepare(now);
    // First in, first out must see packets in the order that they will leave.
    let is_fifo = order.wants_every_packet() && parts.spec.discipline == Discipline::Fifo;
    for place in sorted.accepted | sorted.contested {
        let Some((frame, id)) = incoming.take(place) else {
            continue;
        };
        let (len, class) = (incoming.lengths[place], incoming.classes[place]);
        if sorted.contested.has(place)
            && let Err(reason) = make_room(parts, order, (class, len), allowance, outlet)
        {
            parts.drop_frame((frame, id), reason, outlet);
            continue;
        }
        let (flow, queues) = (&mut parts.flows[id.index()], &mut parts.queues);
        let packet = queues.store(frame, len, id, arrival);
        let keeps_order = is_fifo && flow.shows_followers() && !flow.queue.has_round();
        if flow.queue.wants_sub_queue() && !keeps_order {
            queues.push_to_sub_queue(&mut flow.queue, packet, class.connection, flow.sent.bytes());
        } else if queues.push(&mut flow.queue, packet) {
            (parts.backlogged).add(order, (id, flow), queues.charged(packet), now);
            continue;
        }
        if order.wants_every_packet() && flow.shows_followers() {
            order.follow(id, queues.charged(packet), now);
        }
    }
}
