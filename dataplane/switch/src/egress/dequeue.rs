//! A packet's way out: wake, pick, take, restamp, audit.

use shiftplane_sched::port::{Order, OrderVisitor, Served};
use shiftplane_sched::{FlowId, Nanos, Packet, Time};

use super::backlogged::{Backlogged, is_held_back};
use super::flow::{Flags, Flow};
use super::outlet::Outlet;
use super::parts::Parts;
use super::queue::{Queued, Queues, Verdict};
use super::stats::DropReason;
use super::terms;
use super::transmit::Leaving;
use super::wire::NEVER;
use crate::device::Frame;

/// Bounds the work of one departure against a sender that ignores losses.
const MOST_CODEL_DROPS: usize = 8;

pub struct Dequeue<'a, F, O> {
    pub parts: &'a mut Parts<F>,
    /// Frames must start before this service time.
    pub limit: Time,
    /// How many parked flows may be woken.
    pub wakes: u32,
    pub outlet: &'a mut O,
}

impl<F: Frame, O: Outlet<F>> OrderVisitor for Dequeue<'_, F, O> {
    type Output = ();

    #[inline(always)]
    fn visit<S: Order>(self, order: &mut S) {
        send_before(self.parts, order, (self.limit, self.wakes), self.outlet);
    }
}

#[inline(never)]
fn send_before<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    (limit, mut wakes): (Time, u32),
    outlet: &mut impl Outlet<F>,
) {
    let (sent_before, mut released_at) = (parts.counters.port().tx_packets, None);
    while parts.wake(order, parts.wire.free().min(limit), &mut wakes)
        && parts.wire.free() < limit
        && outlet.has_room()
    {
        let now = parts.wire.start();
        if let Some(id) = parts.backlogged.pick(order, now) {
            send(parts, order, id, now, outlet);
            continue;
        }
        let release = (order.next_release().unwrap_or(NEVER)).min(parts.backlogged.next_due());
        if release <= now || release >= limit {
            released_at = Some(release);
            break;
        }
        parts.wire.idle_until(release);
    }
    (parts.wire).want_from(released_at.unwrap_or(parts.backlogged.ready_from()));
    if parts.counters.port().tx_packets != sent_before {
        let (now, backlogged) = (parts.wire.event_time(), &mut parts.backlogged);
        (parts.lookahead).step(&parts.flows, &parts.queues, |foretold| {
            backlogged.foretell(order, now, foretold)
        });
    }
}

/// Sends the head of the flow that was picked.
#[inline(always)]
fn send<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    id: FlowId,
    now: Time,
    outlet: &mut impl Outlet<F>,
) {
    let (head, is_last_on_old_terms) = take(parts, order, id, Some(now.whole_nanos()), outlet);
    let flow = &mut parts.flows[id.index()];
    let (Some(frame), arrival) = parts.queues.release(&mut flow.queue, head) else {
        return;
    };
    let packet = parts.queues.charged(head);
    let leaving = Leaving {
        flow: id,
        len: head.len,
        charged: packet.len,
        arrival,
        sent: parts.wire.send(packet.len),
    };
    leaving.charge_ceiling(flow, parts.full_frame);

    let loses_rate =
        is_last_on_old_terms && terms::will_be_unscheduled(&parts.spec, &parts.deferred, id);
    let may_stay = !loses_rate && !is_held_back(flow, leaving.sent.service_end.whole_nanos());
    let waiting = (&parts.queues, &mut parts.backlogged);
    let served = restamp(waiting, order, (id, flow), (packet, may_stay), now);

    let books = (&parts.audit, &mut parts.counters, &mut parts.delays);
    outlet.sent(frame, leaving.audit(flow, served, books));
    parts.delays.record_if_full(&mut parts.flows);
    if is_last_on_old_terms {
        terms::finish_change(parts, order, id);
    }
}

/// Unlinks a flow's head and finds it the next. Tells too whether deferred terms are now due.
#[inline(always)]
fn take<F: Frame, O: Order + ?Sized>(
    parts: &mut Parts<F>,
    order: &mut O,
    id: FlowId,
    codel_time: Option<Nanos>,
    outlet: &mut impl Outlet<F>,
) -> (Queued, bool) {
    let flow = &mut parts.flows[id.index()];
    let is_last = flow.flags.contains(Flags::CHANGING) && terms::count_down(parts, order, id);
    let queue = &mut parts.flows[id.index()].queue;
    let head = parts.queues.pop(queue);
    if queue.has_round() && queue.head().is_none() {
        let mut drops = 0;
        loop {
            let queue = &mut parts.flows[id.index()].queue;
            let time = codel_time.filter(|_| drops < MOST_CODEL_DROPS && !is_last);
            match parts.queues.promote(queue, time) {
                (_, Verdict::Send) => break,
                (_, Verdict::Marked) => break parts.counters.marked(),
                (packet, Verdict::Drop) => {
                    parts.drop_follower(order, (packet, id), DropReason::Codel, outlet)
                }
            }
            drops += 1;
        }
    }
    (head, is_last)
}

/// Tells the scheduler that a packet has left. The next is stamped if the flow `may_stay`, and else
/// the flow is parked.
#[inline(always)]
fn restamp<F: Frame, O: Order + ?Sized>(
    (queues, backlogged): (&Queues<F>, &mut Backlogged),
    order: &mut O,
    (id, flow): (FlowId, &mut Flow),
    (sent, may_stay): (Packet, bool),
    now: Time,
) -> Served {
    let next = flow.queue.head().filter(|_| may_stay);
    let next = next.map(|next| queues.charged(next));
    let mut served = Served::default();
    if !flow.flags.contains(Flags::UNSCHEDULED) {
        if let Some(next) = next.filter(|_| order.wants_every_packet() && !flow.shows_followers()) {
            order.follow(id, next, now);
        }
        served = order.depart(id, &mut flow.account, (sent, next), now);
    }
    if next.is_none() {
        backlogged.remove(flow);
        if flow.queue.head().is_some() {
            backlogged.park(id, flow, now.whole_nanos());
        }
    }
    served
}

/// Drops up to `most` queued packets.
pub fn purge<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut dyn Order,
    (most, reason): (usize, DropReason),
    outlet: &mut impl Outlet<F>,
) {
    for _ in 0..most {
        let now = parts.wire.event_time();
        order.prepare(now);
        if let Some(id) = parts.backlogged.pick(order, now) {
            discard(parts, order, (id, reason), outlet);
        } else if parts.backlogged.next_due() != NEVER {
            parts.wake_first(order, now);
        } else {
            // Only a port that will never send again can skip ahead to what is held back.
            match order.next_release().filter(|&release| release > now) {
                Some(release) if reason == DropReason::Shutdown => {
                    parts.wire.scheduler_time_at(release)
                }
                _ => break,
            };
        }
    }
    parts.wire.want_from(NEVER);
}

/// Drops the head of the flow that was picked. It was stamped, so it has used the flow's rate.
fn discard<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut dyn Order,
    (id, reason): (FlowId, DropReason),
    outlet: &mut impl Outlet<F>,
) {
    let now = parts.wire.event_time();
    let (head, is_last_on_old_terms) = take(parts, order, id, None, outlet);
    let flow = &mut parts.flows[id.index()];
    let (frame, arrival) = parts.queues.release(&mut flow.queue, head);
    let may_stay =
        !(is_last_on_old_terms && terms::will_be_unscheduled(&parts.spec, &parts.deferred, id));
    let packet = parts.queues.charged(head);
    let waiting = (&parts.queues, &mut parts.backlogged);
    let served = restamp(waiting, order, (id, flow), (packet, may_stay), now);
    if let Some(promise) = served.promise {
        flow.clocks.advance(arrival, promise.service);
        let finish = served.finish.max(flow.ceiling.eligible());
        (parts.audit).pull_back(
            &mut flow.clocks,
            finish,
            (parts.wire.free(), parts.wire.lost()),
        );
    }
    if let Some(frame) = frame {
        parts.drop_frame((frame, id), reason, outlet);
    }
    if is_last_on_old_terms {
        terms::finish_change(parts, order, id);
    }
}
