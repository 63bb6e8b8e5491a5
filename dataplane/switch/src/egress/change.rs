//! Carries out what the control thread asks for.

use shiftplane_sched::port::{AnyOrder, Order};
use shiftplane_sched::{FlowId, Nanos, Rate, Time};

use super::action::{Mark, Reply, Reshape};
use super::delays::{DelayCounts, DelayRecord};
use super::flow::{Flags, Flow};
use super::parts::Parts;
use super::spec::{BEST_EFFORT, FlowTerms, PortSpec};
use super::stats::{FlowStats, PortStats};
use super::terms;
use crate::device::Frame;

/// Admitting best-effort again changes its terms and starts its counters afresh.
pub fn admit<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut dyn Order,
    (id, terms): (FlowId, &FlowTerms),
    delays: Option<DelayRecord>,
) -> Reply {
    let old_delays = reset(parts, id);
    let flow = &mut parts.flows[id.index()];
    let refused = match delays {
        Some(DelayRecord::Fine(fine)) => parts.delays.set_fine(id, &mut flow.sampling, Some(fine)),
        Some(DelayRecord::Coarse(block)) => {
            parts.delays.keep_block(id, block);
            None
        }
        None => None,
    };
    if id == BEST_EFFORT {
        terms::change(parts, order, id, terms);
    } else {
        order.admit(id, &mut flow.account, terms.rate);
        terms::set(parts, order, id, terms);
    }
    match old_delays.or(refused) {
        None => Reply::Done,
        unused => Reply::Released(unused),
    }
}

/// Starts a flow's figures again, and returns the fine histogram that it had.
fn reset<F: Frame>(parts: &mut Parts<F>, id: FlowId) -> Option<Box<DelayCounts>> {
    let flow = &mut parts.flows[id.index()];
    let fine = parts.delays.set_fine(id, &mut flow.sampling, None);
    let fresh = Flow::default();
    (flow.sent, flow.dropped, flow.sampling) = (fresh.sent, fresh.dropped, fresh.sampling);
    parts.counters.reset(id);
    if id != BEST_EFFORT {
        (flow.flags, flow.clocks, flow.ceiling) = (fresh.flags, fresh.clocks, fresh.ceiling);
        parts.deferred.hold_until(id, Time::ZERO);
    }
    fine
}

/// Whether the terms that a flow was last given are in force.
pub fn has_applied<F: Frame>(parts: &Parts<F>, id: FlowId) -> bool {
    !parts.flows[id.index()].flags.contains(Flags::CHANGING)
}

/// Whether what a flow gave up at a mark of this scheduler is free.
pub fn has_settled<F: Frame>(parts: &mut Parts<F>, order: &mut dyn Order, mark: Mark) -> bool {
    let flow = &parts.flows[mark.flow.index()];
    let stamp = mark.stamp.max(parts.deferred.held_until(mark.flow));
    // A higher rate may since have brought the flow's stamps forward.
    let stamp = stamp.min(order.stamp(mark.flow, &flow.account));
    has_applied(parts, mark.flow) && order.has_passed(stamp, parts.wire.event_time())
}

pub fn release<F: Frame>(parts: &mut Parts<F>, order: &mut dyn Order, id: FlowId) -> Reply {
    let (flow, now) = (&mut parts.flows[id.index()], parts.wire.event_time());
    if flow.queue.head().is_some() || !order.has_passed(order.stamp(id, &flow.account), now) {
        return Reply::StillLive;
    }
    (parts.queues).set_terms(&mut flow.queue, &FlowTerms::new(Rate::ZERO));
    Reply::Released(reset(parts, id))
}

pub fn set_rate<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut dyn Order,
    rate: Rate,
    catch_up: Nanos,
) {
    let spec = PortSpec {
        rate,
        catch_up,
        ..parts.spec
    };
    order.set_link(&spec.link(), parts.wire.event_time());
    set_spec(parts, spec, order.rounding());
}

fn set_spec<F: Frame>(parts: &mut Parts<F>, spec: PortSpec, rounding: Time) {
    let old = std::mem::replace(&mut parts.spec, spec);
    parts.wire.reshape(&spec, rounding, old.rate);
    parts.audit.set_port(spec.tx_ahead, rounding);
    if spec.rate > old.rate {
        let now = parts.wire.event_time().to_nanos_wrapping();
        parts.audit.note_raised_port(now);
    }
}

/// Swaps the schedulers. To the new one, and so to the audit, every backlog has just arrived.
pub fn reshape<F: Frame>(parts: &mut Parts<F>, order: &mut AnyOrder, reshape: &mut Reshape) {
    std::mem::swap(order, &mut reshape.order);
    order.with(|order| {
        set_spec(parts, reshape.spec, order.rounding());
        let (instant, now) = parts.event(parts.wire.real_time());
        for &(id, account) in &reshape.flows {
            let flow = &mut parts.flows[id.index()];
            let was_ready = terms::is_ready(flow);
            if was_ready {
                parts.backlogged.remove(flow);
            }
            if flow.flags.contains(Flags::CHANGING) {
                let terms = parts.deferred.terms(id);
                parts.queues.set_terms(&mut flow.queue, &terms);
                parts.deferred.set_delay(id, terms.delay);
                flow.flags.remove(Flags::CHANGING);
            }
            parts.deferred.hold_until(id, Time::ZERO);
            let is_unscheduled = (parts.spec).leaves_unscheduled(id, reshape.best_effort_rate);
            flow.flags.set(Flags::UNSCHEDULED, is_unscheduled);
            flow.account = account;
            terms::restart_clocks(&parts.queues, flow, instant);
            if flow.flags.contains(Flags::CEILING) {
                order.set_paced(id, true, now);
            }
            if was_ready {
                terms::show_backlog(parts, order, id);
            }
        }
    });
}

pub fn read_flow<F: Frame>(parts: &mut Parts<F>, order: &dyn Order, id: FlowId) -> FlowStats {
    let (flow, now) = (&parts.flows[id.index()], parts.wire.event_time());
    let queued_packets = flow.queue.backlog().packets();
    FlowStats {
        queued_packets,
        live: queued_packets > 0 || order.stamp(id, &flow.account) > order.clock(now),
        ..parts.counters.of_flow(id, flow.sent, flow.dropped)
    }
}

pub fn read_port<F: Frame>(parts: &Parts<F>) -> PortStats {
    let mut stats = *parts.counters.port();
    (stats.queued_packets, stats.link_up) = (parts.queues.queued(), parts.link_is_up);
    parts.wire.report(&mut stats);
    stats
}
