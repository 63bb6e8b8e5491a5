//! Puts a flow on new terms, without breaking what its waiting packets were promised.
//!
//! A higher rate applies at once, to the stamps already made too. A lower rate or another `delay`
//! waits for the packets that came under the old terms.

use shiftplane_sched::port::Order;
use shiftplane_sched::{FlowId, Nanos, Pace, Rate, Time};

use super::deferred::Deferred;
use super::flow::{Flags, Flow};
use super::parts::Parts;
use super::queue::{Arrival, Queues};
use super::spec::{BEST_EFFORT, FlowTerms, PortSpec};
use crate::device::Frame;

/// Returns the stamp until which what the flow gave up is held.
pub fn change<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut dyn Order,
    id: FlowId,
    terms: &FlowTerms,
) -> Time {
    let owed = owed_old_terms(parts, order, id, terms);
    let flow = &mut parts.flows[id.index()];
    flow.flags.set(Flags::CHANGING, owed > 0);
    if owed == 0 {
        return set(parts, order, id, terms);
    }
    let meanwhile = FlowTerms {
        rate: terms.rate.max(flow.account.rate()),
        set_aside: terms.set_aside.max(flow.queue.backlog().set_aside()),
        delay: parts.deferred.delay(id),
        ..*terms
    };
    parts.deferred.defer(id, *terms, owed);
    set(parts, order, id, &meanwhile)
}

/// How many queued packets must leave before these terms may apply.
fn owed_old_terms<F: Frame>(
    parts: &Parts<F>,
    order: &dyn Order,
    id: FlowId,
    terms: &FlowTerms,
) -> u32 {
    let flow = &parts.flows[id.index()];
    let backlog = flow.queue.backlog();
    let is_stamped = is_ready(flow) && !flow.flags.contains(Flags::UNSCHEDULED);
    if id == BEST_EFFORT {
        // No bound is stated for it, but a scheduler cannot be asked to give a head back.
        return (is_stamped && parts.spec.leaves_unscheduled(id, terms.rate)).into();
    }
    let takes_delay = parts.spec.discipline.traits().takes_delay;
    let changes_delay = takes_delay && terms.delay != parts.deferred.delay(id);
    let is_lowered = terms.rate < flow.account.rate();
    if changes_delay || (is_lowered && backlog.packets() <= backlog.set_aside()) {
        backlog.packets()
    } else if is_lowered && flow.flags.contains(Flags::CHANGING) {
        parts.deferred.owed(id)
    } else {
        (is_lowered && is_stamped && order.would_demote_head()).into()
    }
}

/// Counts a changing flow's head, which is about to leave. Tells whether it is the last under the
/// old terms.
#[cold]
pub fn count_down<F: Frame, O: Order + ?Sized>(
    parts: &mut Parts<F>,
    order: &mut O,
    id: FlowId,
) -> bool {
    let flow = &parts.flows[id.index()];
    let is_last = parts.deferred.count_down(id) || flow.queue.backlog().packets() == 1;
    let is_leaving = is_last && will_be_unscheduled(&parts.spec, &parts.deferred, id);
    if is_leaving && flow.shows_followers() {
        hide_followers(&parts.queues, order, id, flow);
    }
    is_last
}

#[cold]
pub fn will_be_unscheduled(spec: &PortSpec, deferred: &Deferred, id: FlowId) -> bool {
    spec.leaves_unscheduled(id, deferred.terms(id).rate)
}

/// Applies the terms that were deferred.
#[cold]
pub fn finish_change<F: Frame, O: Order + ?Sized>(parts: &mut Parts<F>, order: &mut O, id: FlowId) {
    parts.flows[id.index()].flags.remove(Flags::CHANGING);
    let held_until = set(parts, order, id, &parts.deferred.terms(id));
    parts.deferred.hold_until(id, held_until);
}

/// Applies terms at once. Returns the stamp until which what the flow gave up is held.
pub fn set<F: Frame, O: Order + ?Sized>(
    parts: &mut Parts<F>,
    order: &mut O,
    id: FlowId,
    terms: &FlowTerms,
) -> Time {
    let (instant, now) = parts.event(parts.wire.real_time());
    let flow = &mut parts.flows[id.index()];
    let (showed_followers, was_unscheduled) = (
        flow.shows_followers(),
        flow.flags.contains(Flags::UNSCHEDULED),
    );
    let is_stamped = is_ready(flow) && !was_unscheduled;
    if flow.flags.contains(Flags::PARKED) {
        parts.backlogged.unpark(id, flow);
    } else if is_ready(flow) && was_unscheduled {
        parts.backlogged.remove(flow);
    }

    parts.queues.set_terms(&mut flow.queue, terms);
    let ceiling = terms.ceiling.map(|ceiling| ceiling.max(terms.rate));
    flow.ceiling.set(ceiling, instant.service);
    flow.flags.set(Flags::CEILING, ceiling.is_some());
    flow.flags.set(Flags::PORTS_LIMIT, terms.has_ports_limit);
    (flow.flags).set(
        Flags::UNSCHEDULED,
        parts.spec.leaves_unscheduled(id, terms.rate),
    );
    if is_stamped && showed_followers && !flow.shows_followers() {
        hide_followers(&parts.queues, order, id, flow);
    }
    order.set_paced(id, ceiling.is_some(), now);
    order.set_delay(id, terms.delay);
    parts.deferred.set_delay(id, terms.delay);

    let rate = (terms.rate, is_stamped);
    let times = (instant, now, parts.wire.free().whole_nanos());
    let held_until = set_rate(&parts.queues, order, (id, flow), rate, times);
    if was_unscheduled {
        flow.clocks.skip_to(instant);
    }
    if !is_stamped {
        show_backlog(parts, order, id);
    } else if !showed_followers {
        show_followers(&parts.queues, order, (id, flow), (instant, now));
    }
    held_until
}

fn set_rate<F: Frame, O: Order + ?Sized>(
    queues: &Queues<F>,
    order: &mut O,
    (id, flow): (FlowId, &mut Flow),
    (rate, is_stamped): (Rate, bool),
    (instant, now, wire_free): (Arrival, Time, Nanos),
) -> Time {
    let old = flow.account.rate();
    if rate == old || rate.max(old) <= Rate::MIN && rate < Rate::MIN {
        return order.stamp(id, &flow.account);
    }
    let (rate, head) = (rate.max(Rate::MIN), flow.queue.head());
    let stamped = head.filter(|_| is_stamped);
    let stamped_len = stamped.map(|head| queues.charged(head).len);
    let repriced = order.set_rate(id, &mut flow.account, stamped_len, (rate, now));
    if let Some(from) = repriced.rescaled_from {
        if let Some(head) = head {
            flow.clocks.skip_to(queues.arrival(head));
        }
        // Neither the frame on the wire nor a ceiling's wait goes any faster.
        let held_to = (flow.clocks.service().min(wire_free)).max(flow.ceiling.eligible());
        // An idle flow's clocks stay in the past, as its next packet may have waited out a stall.
        if head.is_some() || flow.clocks.service() > instant.service {
            let head = stamped_len.unwrap_or_default();
            flow.clocks.rescale((from, rate), head, instant.service);
        }
        if held_to > instant.service {
            flow.clocks.postpone_to(held_to);
        }
    } else if let Some(head) = stamped.filter(|_| rate < old && !order.would_demote_head()) {
        // The head keeps its old stamp, but a ceiling may charge it as little as the new rate.
        let [old, new] =
            [old, rate].map(|rate| Pace::of_flow(rate).time_for(queues.charged(head).len));
        flow.clocks.advance(queues.arrival(head), new - old);
    }
    match rate < old {
        true => repriced.held_until,
        false => order.stamp(id, &flow.account),
    }
}

/// Has a flow's packets wait, when it is neither parked nor ready.
pub fn show_backlog<F: Frame, O: Order + ?Sized>(parts: &mut Parts<F>, order: &mut O, id: FlowId) {
    let (instant, now) = parts.event(parts.wire.real_time());
    let flow = &mut parts.flows[id.index()];
    if let Some(head) = flow.queue.head() {
        order.prepare(now);
        (parts.backlogged).add(order, (id, flow), parts.queues.charged(head), now);
        show_followers(&parts.queues, order, (id, flow), (instant, now));
        if parts.link_is_up {
            parts.wire.want_from(parts.backlogged.ready_from());
        }
    }
}

/// The scheduler takes them to have arrived now, so the audit does too.
fn show_followers<F: Frame, O: Order + ?Sized>(
    queues: &Queues<F>,
    order: &mut O,
    (id, flow): (FlowId, &mut Flow),
    (instant, now): (Arrival, Time),
) {
    if order.wants_every_packet() && flow.shows_followers() {
        (queues.followers(&flow.queue)).for_each(|packet| order.follow(id, packet, now));
        restart_clocks(queues, flow, instant);
    }
}

/// For a backlog that the scheduler takes to have arrived at this instant.
pub fn restart_clocks<F: Frame>(queues: &Queues<F>, flow: &mut Flow, instant: Arrival) {
    if let Some(head) = flow.queue.head() {
        flow.clocks.skip_to(queues.arrival(head));
        flow.clocks.postpone_to(instant.service);
    }
}

fn hide_followers<F: Frame, O: Order + ?Sized>(
    queues: &Queues<F>,
    order: &mut O,
    id: FlowId,
    flow: &Flow,
) {
    if order.wants_every_packet() {
        (queues.followers(&flow.queue)).for_each(|packet| order.discard(id, packet));
    }
}

pub fn is_ready(flow: &Flow) -> bool {
    flow.queue.head().is_some() && !flow.flags.contains(Flags::PARKED)
}
