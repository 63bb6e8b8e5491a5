//! From what a flow asks for to what it would hold on its port.

use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_switch::{Bounds, FlowTerms};

use super::port::{Port, check_rate};
use crate::spec::FlowSpec;
use crate::units::{show_rate, show_time};
use crate::{Code, Refusal};

/// The terms that `flow` needs on `port`, whether or not the port has room for them.
pub(super) fn terms_for(flow: &FlowSpec, port: &Port) -> Result<FlowTerms, Refusal> {
    check_shape(flow, port)?;
    let rate = rate_for(flow, port)?;
    if let (Some(burst), Some(most)) = (flow.burst, flow.max_delay) {
        check_delay(port, bounds(flow, port), rate, burst.0, most.0)?;
    }
    let terms = terms_at(rate, flow, port);
    if let Some(limit) = flow.queue_limit {
        let needed = least_queue(rate, flow, port);
        if limit.0 < needed {
            let what = if flow.burst.is_some() {
                "its burst may need"
            } else {
                "one frame takes"
            };
            let cause = format!("{limit} is below the {} bytes that {what}", needed.0);
            return Err(Refusal::invalid("queue_limit", cause).with("least_queue_limit", needed.0));
        }
    }
    if flow.ceiling.is_some() && terms.ceiling.is_none_or(|ceiling| ceiling < rate) {
        let cause = format!("must be at least the flow's rate, {}", round_up(rate));
        return Err(Refusal::invalid("ceiling", cause));
    }
    Ok(terms)
}

/// The buffers and queue limit that go with `rate`.
pub(super) fn terms_at(rate: Rate, flow: &FlowSpec, port: &Port) -> FlowTerms {
    let mut terms = FlowTerms::new(rate);
    terms.delay = flow.delay.map(|delay| delay.0);
    if let Some(burst) = flow.burst {
        terms.set_aside = bounds(flow, port).buffers_for(rate, burst.0, min_frame(flow, port));
    }
    terms.ceiling = flow.ceiling.and_then(|ceiling| ceiling.on(port.rate));
    terms.managed_above = flow.aqm.then(|| unmanaged_backlog(rate, flow, port));
    let least = least_queue(rate, flow, port);
    (terms.queue_limit, terms.has_ports_limit) = match (flow.queue_limit, terms.ceiling) {
        (Some(limit), _) => (limit.0, false),
        (None, Some(ceiling)) => (least.max(queue_under(ceiling, &terms, port)), false),
        (None, None) => (least, true),
    };
    terms
}

/// How much may wait before `aqm` acts: all that a flow within its terms ever has waiting. With no
/// `burst` it has no bound to protect, so a scheduler's long β must not put `aqm` off.
fn unmanaged_backlog(rate: Rate, flow: &FlowSpec, port: &Port) -> Bytes {
    let one_frame = port.spec.charge(port.spec.max_frame);
    let backlog = |burst| bounds(flow, port).backlog_bound(rate, burst);
    // CoDel lets 5 ms of queue be.
    let short_queue = Bytes(4 * one_frame.0 + (rate.0 / 8 / 200) as u32);
    match flow.burst {
        Some(burst) => backlog(burst.0),
        None => backlog(one_frame).min(short_queue),
    }
}

/// The default queue of a flow with a ceiling: a tenth of a second of that, but a few full frames
/// at least, and enough for `aqm` to have something to manage.
fn queue_under(ceiling: Rate, terms: &FlowTerms, port: &Port) -> Bytes {
    let tenth_of_a_second = (ceiling.0 / 8 / 10).min(2 << 30) as u32;
    let few_frames = 4 * port.spec.charge(port.spec.max_frame).0;
    let unmanaged = terms.managed_above.unwrap_or_default();
    Bytes(tenth_of_a_second.max(few_frames.saturating_add(unmanaged.0)))
}

fn least_queue(rate: Rate, flow: &FlowSpec, port: &Port) -> Bytes {
    match flow.burst {
        Some(burst) => bounds(flow, port).backlog_bound(rate, burst.0),
        None => port.spec.charge(port.spec.max_frame),
    }
}

fn bounds<'a>(flow: &FlowSpec, port: &'a Port) -> Bounds<'a> {
    port.spec.bounds(flow.delay.map(|delay| delay.0))
}

fn min_frame(flow: &FlowSpec, port: &Port) -> Bytes {
    flow.min_frame.map_or(port.spec.min_frame, |size| size.0)
}

fn check_shape(flow: &FlowSpec, port: &Port) -> Result<(), Refusal> {
    let (shortest, longest) = (min_frame(flow, port), port.spec.max_frame);
    if shortest > longest {
        let cause = format!(
            "{} is above the port's max_frame of {}",
            shortest.0, longest.0
        );
        return Err(Refusal::invalid("min_frame", cause));
    }
    let one_frame = port.spec.charge(shortest).max(Bytes(1));
    match flow.burst {
        Some(burst) if burst.0 < one_frame => {
            let cause = format!(
                "{burst} is less than one frame, {} with overhead",
                one_frame.0
            );
            Err(Refusal::invalid("burst", cause))
        }
        None if flow.max_delay.is_some() => Err(Refusal::invalid(
            "max_delay",
            "needs `burst`, since delay depends on it",
        )),
        _ => Ok(()),
    }
}

fn rate_for(flow: &FlowSpec, port: &Port) -> Result<Rate, Refusal> {
    let sustained = flow.sustained.map(|rate| rate.on(port.rate));
    match (
        flow.rate.on(port.rate),
        sustained,
        flow.burst.zip(flow.max_delay),
    ) {
        (Some(rate), None, _) => check_rate("rate", rate).map(|()| rate),
        (Some(_), Some(_), _) => Err(Refusal::invalid("sustained", "goes only with `rate: auto`")),
        (None, Some(Some(sustained)), Some((burst, most))) => {
            check_rate("sustained", sustained)?;
            // Where no rate will do, the check of the delay says so.
            Ok(least_rate(port, bounds(flow, port), burst.0, most.0)
                .map_or(sustained, |rate| rate.max(sustained)))
        }
        (None, ..) => Err(Refusal::invalid(
            "rate",
            "`auto` needs a `sustained` rate, `burst` and `max_delay`",
        )),
    }
}

fn check_delay(
    port: &Port,
    bounds: Bounds,
    rate: Rate,
    burst: Bytes,
    most: Nanos,
) -> Result<(), Refusal> {
    let refuse = |cause| Refusal::new(Code::DelayUnreachable, cause).with("key", "max_delay");
    let bound = match bounds.delay_bound(rate, burst) {
        Some(bound) if bound <= most => return Ok(()),
        Some(bound) => bound,
        None => {
            let scheduler = port.spec.discipline;
            return Err(refuse(format!(
                "max_delay cannot be met: {scheduler} promises no delay"
            )));
        }
    };
    let cause = format!(
        "its delay bound of {} at {} is above its max_delay of {}",
        show_time(bound),
        show_rate(rate),
        show_time(most)
    );
    let refusal = match least_rate(port, bounds, burst, most) {
        Some(least) => refuse(format!("{cause}; a rate of {} would do", round_up(least)))
            .with("required_rate_bps", least.0),
        None => {
            let best = bounds
                .delay_bound(Rate(port.capacity().rate), burst)
                .unwrap_or(bound);
            refuse(format!(
                "{cause}; even the whole port gives {}",
                show_time(best)
            ))
            .with("least_delay_ns", best.0)
        }
    };
    Err(refusal.with("delay_bound_ns", bound.0))
}

/// The least rate, within the port's, whose bound is at most `most`. Bounds fall as rates rise.
fn least_rate(port: &Port, bounds: Bounds, burst: Bytes, most: Nanos) -> Option<Rate> {
    let meets = |rate| {
        bounds
            .delay_bound(Rate(rate), burst)
            .is_some_and(|bound| bound <= most)
    };
    let (mut low, mut high) = (Rate::MIN.0, port.capacity().rate);
    if high < low || !meets(high) {
        return None;
    }
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if meets(middle) {
            (low, middle)
        } else {
            (middle + 1, high)
        };
    }
    Some(Rate(high))
}

/// A rate to type back in, so never rounded down.
pub(super) fn round_up(rate: Rate) -> String {
    show_rate(Rate(rate.0.next_multiple_of(fourth_digit(rate))))
}

/// A rate to type back in, so never rounded up.
pub(super) fn round_down(rate: Rate) -> String {
    show_rate(Rate(rate.0 - rate.0 % fourth_digit(rate)))
}

fn fourth_digit(rate: Rate) -> u64 {
    10u64.pow(rate.0.max(1).ilog10().saturating_sub(3))
}
