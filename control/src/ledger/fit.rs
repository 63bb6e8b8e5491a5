//! The admission rule: `admitted + draining + best_effort_min ≤ C`, and its like for buffers and ids.

use shiftplane_sched::Rate;

use super::terms::{round_down, round_up};
use super::{Book, Edit, Ledger, Load, Port, PortPlan};
use crate::units::{RateSpec, show_rate};
use crate::{Code, Refusal};

impl Edit {
    pub fn before(&self) -> Load {
        self.old
            .as_ref()
            .map_or(Load::NONE, |flow| Load::of(&flow.terms))
    }

    pub fn after(&self) -> Load {
        self.new
            .as_ref()
            .map_or(Load::NONE, |flow| Load::of(&flow.terms))
    }

    /// What the worker already holds for it.
    fn held(&self, book: &Book) -> Load {
        match self.starts_afresh {
            true => Load::NONE,
            false => book.held(self.name()),
        }
    }
}

impl PortPlan {
    fn port<'a>(&'a self, book: &'a Book) -> &'a Port {
        self.reshape.as_ref().unwrap_or(&book.port)
    }

    fn sum(&self, load: impl Fn(&Edit) -> Load) -> Load {
        self.edits.iter().map(load).sum()
    }

    /// What it needs on top of all that the worker holds now.
    pub fn growth(&self, book: &Book) -> Load {
        self.sum(|edit| edit.after().beyond(edit.held(book)))
    }

    /// Names the flow that takes `kept` past `capacity`. Where the port itself has no room for what
    /// stays, that is no flow.
    fn blame(&self, refusal: Refusal, kept: Load, is_over: impl Fn(Load) -> bool) -> Refusal {
        let mut total = kept;
        let mut edits = self.edits.iter().filter(|_| !is_over(kept));
        let culprit = edits.find(|edit| {
            total = total + edit.after();
            is_over(total)
        });
        match culprit {
            Some(edit) => refusal.about("flow", edit.name()),
            None => refusal,
        }
    }
}

impl Ledger {
    /// Whether the port could hold the result once nothing drains.
    pub(super) fn check_capacity(&self, part: &PortPlan) -> Result<(), Refusal> {
        let book = self.book(part.port);
        let (port, admitted) = (part.port(book), book.totals().admitted);
        let (name, capacity) = (&port.config.name, port.capacity());
        let kept = admitted - part.sum(Edit::before);
        let wanted = kept + part.sum(Edit::after);
        let (over, room) = (wanted.beyond(capacity), capacity.beyond(kept));
        let refusal = if over.rate > 0 {
            let available = capacity.beyond(draining_elsewhere(book, part) + kept).rate;
            let refusal = overbooked(port, wanted, room, part).with("available_bps", available);
            part.blame(refusal, kept, |total| total.rate > capacity.rate)
        } else if over.flows > 0 {
            let (wanted, most) = (wanted.flows, capacity.flows);
            let cause = format!(
                "port `{name}` would have {wanted} flows, but its max_flows is {most}; \
                 raise that, or remove {}",
                over.flows
            );
            let refusal = (Refusal::new(Code::FlowLimit, cause).with("max_flows", most))
                .with("available_flows", room.flows);
            part.blame(refusal, kept, |total| total.flows > most)
        } else if over.buffers > 0 {
            let pool = self.pool_that_would_do(wanted.beyond(admitted).buffers, over.buffers);
            let cause = format!(
                "port `{name}` has {} buffers to set aside, {} too few; declare a smaller burst \
                 or a longer min_frame, or restart with dpdk.buffers: {pool}",
                room.buffers, over.buffers
            );
            let refusal = (Refusal::new(Code::NoBuffers, cause).with("key", "burst"))
                .with("available_buffers", room.buffers)
                .with("required_buffers", pool);
            part.blame(refusal, kept, |total| total.buffers > capacity.buffers)
        } else {
            return Ok(());
        };
        Err(refusal.with("port", &**name))
    }

    /// A part may wait for its own flows to drain, but is refused if it would wait for others'.
    pub(super) fn check_draining(&self, part: &PortPlan) -> Result<(), Refusal> {
        let book = self.book(part.port);
        let port = part.port(book);
        let capacity = port.capacity();
        let draining = draining_elsewhere(book, part);
        let others = book.totals().admitted - part.sum(Edit::before) + draining;
        let at_once = others + part.sum(|edit| edit.after().max(edit.held(book)));
        let takes_nothing = part.growth(book) == Load::NONE && part.reshape.is_none();
        if takes_nothing || at_once.fits(capacity) {
            return Ok(());
        }
        let over = (others + part.sum(Edit::after)).beyond(capacity);
        let available = capacity.beyond(others).rate;
        let what = match over {
            Load::NONE => return Ok(()),
            Load { rate: 1.., .. } => format!(
                "{} free now, and {} that",
                show_rate(Rate(available)),
                show_rate(Rate(draining.rate))
            ),
            Load { flows: 1.., .. } => "no free flow ids but those that".to_owned(),
            _ => "too few buffers without those that".to_owned(),
        };
        let name = &*port.config.name;
        let cause =
            format!("port `{name}` has {what} earlier flows are draining; ask again with a wait");
        Err((Refusal::new(Code::Draining, cause).with("port", name))
            .with("available_bps", available)
            .with("draining_bps", draining.rate))
    }
}

/// What drains from flows that the part does not touch.
fn draining_elsewhere(book: &Book, part: &PortPlan) -> Load {
    let totals = book.totals();
    totals.occupied - totals.admitted - part.sum(|edit| edit.held(book).beyond(edit.before()))
}

fn overbooked(port: &Port, wanted: Load, room: Load, part: &PortPlan) -> Refusal {
    let over = wanted.beyond(port.capacity()).rate;
    let mut cause = format!(
        "port `{}` is overbooked by {}: its flows would reserve {} of {}, and best_effort_min keeps {}",
        port.config.name,
        show_rate(Rate(over)),
        show_rate(Rate(wanted.rate)),
        show_rate(port.rate),
        show_rate(port.best_effort_min),
    );
    if part.edits.len() == 1 && part.reshape.is_none() {
        cause += &format!("; up to {} would fit", round_down(Rate(room.rate)));
    }
    // Flows that take a share of the port would grow with it.
    let keeps_rates = part
        .edits
        .iter()
        .all(|edit| edit.before().rate == edit.after().rate);
    let least = least_port_rate(port, Rate(wanted.rate)).filter(|_| keeps_rates);
    if let Some(least) = least {
        cause += &format!("; a port rate of {} would do", round_up(least));
    }
    let refusal = (Refusal::new(Code::NoCapacity, cause).with("key", "rate"))
        .with("overbooked_bps", over)
        .with("reserved_bps", wanted.rate);
    match least {
        Some(least) => refusal.with("required_rate_bps", least.0),
        None => refusal,
    }
}

/// The rate at which `reserved` and best-effort's minimum just fit.
fn least_port_rate(port: &Port, reserved: Rate) -> Option<Rate> {
    match port.config.best_effort_min {
        RateSpec::Fixed(kept) => Some(reserved + kept),
        share => {
            let rest = Rate::MAX - share.on(Rate::MAX)?;
            let scaled = u128::from(reserved.0) * u128::from(Rate::MAX.0);
            let least = (rest > Rate::ZERO).then(|| scaled.div_ceil(rest.0.into()))?;
            least
                .try_into()
                .ok()
                .map(Rate)
                .filter(|&least| least <= Rate::MAX)
        }
    }
}
