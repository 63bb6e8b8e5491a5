//! Follows the ports' links.
//!
//! A port is fitted to its link's speed like any other change of rate. If its flows do not fit a
//! slower link, they all stay admitted and are slowed in proportion, and the port takes no more.

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::{Action, PortId, PortSpec};

use super::Engine;
use super::keeper::Ticket;
use crate::ledger::{Draft, Load, Plan, PortPlan};
use crate::units::show_rate;
use crate::view::Applied;
use crate::{Code, Refusal, Warning};

/// Fitting a port visits all its flows, so one that failed is not tried again at once.
const RETRY_AFTER: Nanos = Nanos(1_000_000_000);

#[derive(Clone, Default)]
pub(super) struct LinkState {
    is_down: bool,
    misfit: Option<Misfit>,
}

/// A speed that the port's flows did not fit.
#[derive(Clone, Copy)]
struct Misfit {
    speed: Rate,
    at: Nanos,
    /// The last change, and what the port's flows had taken, by then.
    after: (Ticket, Load),
}

impl Engine {
    pub(super) fn watch_links(&mut self) {
        for port in self.ports() {
            let device = self.dataplane.device(port);
            if let Some(speed) = device.speed {
                self.follow_speed(port, speed);
            }
            if self.links[port.index()].is_down == device.link_up {
                self.set_link(port, device.link_up);
            }
        }
    }

    /// A port whose link is too slow takes nothing more.
    pub(super) fn check_link(&self, part: &PortPlan) -> Result<(), Refusal> {
        let grows = part
            .edits
            .iter()
            .any(|edit| edit.after().rate > edit.before().rate);
        let Some(Misfit { speed, .. }) = self.links[part.port.index()].misfit.filter(|_| grows)
        else {
            return Ok(());
        };
        let name = &*self.ledger.port_names()[part.port.index()];
        let cause = format!(
            "port `{name}` has a link of {}, which is too slow for the flows it has",
            show_rate(speed)
        );
        Err((Refusal::new(Code::NoCapacity, cause).with("port", name))
            .with("available_bps", 0)
            .with("link_speed_bps", speed.0))
    }

    fn set_link(&mut self, port: PortId, up: bool) {
        self.links[port.index()].is_down = !up;
        self.site(port).1.link.ask(Action::SetLink { up });
        let name = &self.ledger.port_names()[port.index()];
        if up {
            tracing::info!("port `{name}`: the link is up");
        } else {
            tracing::warn!("port `{name}`: the link is down");
            self.bridge.iter().for_each(|bridge| bridge.forget(port));
        }
    }

    fn follow_speed(&mut self, port: PortId, speed: Rate) {
        let (book, now) = (self.ledger.book(port), self.dataplane.now());
        let after = (self.last_ticket, book.totals().occupied);
        let known = self.links[port.index()]
            .misfit
            .filter(|known| known.speed == speed);
        let is_fitted = book.port.link_speed == Some(speed);
        let misfit = match known {
            _ if is_fitted => None,
            Some(known) if known.after == after || now < known.at + RETRY_AFTER => Some(known),
            _ => (!self.refit(port, speed, known.is_none())).then_some(Misfit {
                speed,
                at: now,
                after,
            }),
        };
        self.links[port.index()].misfit = misfit;
        // This slows nothing once the worker has the fitted port, which may first have to drain.
        let (keeper, mut site) = self.site(port);
        keeper.set_link_limit(PortSpec::usable_rate(speed), &mut site);
    }

    fn refit(&mut self, port: PortId, speed: Rate, is_news: bool) -> bool {
        let (name, shown) = (&self.ledger.port_names()[port.index()], show_rate(speed));
        match self.fit_to(port, speed) {
            Ok(plan) => {
                tracing::info!("port `{name}`: the link runs at {shown}");
                self.ledger.warnings_of(&plan).iter().for_each(Warning::log);
                self.carry_out(plan, Applied::default(), tokio::sync::oneshot::channel().0);
                true
            }
            Err(refusal) if is_news => {
                tracing::warn!(
                    "port `{name}`: the link runs at {shown}, so its flows are slowed in \
                     proportion and their bounds do not hold: {refusal}"
                );
                self.ledger.void_bounds(port).iter().for_each(Warning::log);
                false
            }
            Err(_) => false,
        }
    }

    fn fit_to(&self, port: PortId, speed: Rate) -> Result<Plan, Refusal> {
        let mut draft = Draft::new(&self.ledger);
        draft.set_link_speed(port, speed)?;
        draft.finish()
    }
}
