//! Makes room for a packet that has a better claim than one already queued.
//!
//! Dropping the packet that just came is far cheaper, since its buffer is in the cache. So a queued
//! one goes only for a light connection of its own flow, or for a flow under its share when no
//! buffer is free.

use shiftplane_sched::port::Order;
use shiftplane_sched::{Bytes, FlowId};

use super::outlet::Outlet;
use super::parts::Parts;
use super::queue::Allowance;
use super::stats::DropReason;
use crate::classify::Class;
use crate::device::Frame;

/// Enough of the shortest frames to make room for a full one.
const MOST_DROPS: usize = 32;
/// The flow that loses a packet is the worst of so many samples, or the first found after those.
const SAMPLES: usize = 4;
const MOST_SAMPLES: usize = 32;

/// Counts the packet against its flow, or says why it must be dropped.
#[inline(always)]
pub fn make_room<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    (class, len): (Class, Bytes),
    allowance: Allowance,
    outlet: &mut impl Outlet<F>,
) -> Result<(), DropReason> {
    let (id, charged) = (class.flow, parts.spec.charge(len));
    let ports_limit = parts.spec.default_queue_limit();
    for drops in 0.. {
        let flow = &parts.flows[id.index()];
        let (reason, victims_reason) = if !flow.is_within_limit(charged, ports_limit) {
            (DropReason::QueueLimit, DropReason::QueueLimit)
        } else if drops == 0 && !allowance.admits(flow.queue.backlog(), flow.account.rate()) {
            (DropReason::NoBuffer, DropReason::PushedOut)
        } else {
            break;
        };
        if drops == 0
            && !parts
                .queues
                .is_light(&flow.queue, (class.connection, charged))
        {
            return Err(reason);
        }
        // The flow's heavy connections lose their next packets instead.
        if reason == DropReason::NoBuffer && parts.queues.has_spare_buffers() {
            break;
        }
        let victim = (drops < MOST_DROPS).then(|| parts.queues.pop_heaviest(&flow.queue));
        let victim = victim.flatten().ok_or(reason)?;
        parts.drop_follower(order, (victim, id), victims_reason, outlet);
    }
    if !parts.queues.has_buffer_for(&parts.flows[id.index()].queue) {
        take_buffer(parts, order, id, allowance, outlet).ok_or(DropReason::NoBuffer)?;
    }
    (parts.queues).count_in(&mut parts.flows[id.index()].queue, charged, true);
    Ok(())
}

/// Drops a packet of a flow that is over its share. For a buffer that was set aside, any flow that
/// is beyond its own will do.
#[cold]
fn take_buffer<F: Frame>(
    parts: &mut Parts<F>,
    order: &mut impl Order,
    taker: FlowId,
    allowance: Allowance,
    outlet: &mut impl Outlet<F>,
) -> Option<()> {
    let is_owed = (parts.queues).is_owed_buffer(&parts.flows[taker.index()].queue);
    let mut worst = ((0, 0), taker);
    for sample in 0..MOST_SAMPLES {
        let random = (parts.random.next() >> u32::BITS) as u32;
        for id in parts.queues.sample(random, parts.flows.len() as u32) {
            let flow = &parts.flows[id.index()];
            let excess = |of: Allowance| of.excess(flow.queue.backlog(), flow.account.rate());
            let beyond_own = if is_owed { excess(Allowance::NONE) } else { 0 };
            worst = worst.max(((excess(allowance), beyond_own), id));
        }
        if sample + 1 >= SAMPLES && worst.0 > (0, 0) {
            let victim = (parts.queues).pop_spare(&mut parts.flows[worst.1.index()].queue)?;
            parts.drop_follower(order, (victim, worst.1), DropReason::PushedOut, outlet);
            return Some(());
        }
    }
    None
}
