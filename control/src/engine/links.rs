//! Follows the ports' links.
//!
//! A port is fitted to its link's speed like any other change of rate. If its flows do not fit a
//! slower link, they all stay admitted and are slowed in proportion, and the port takes no more.

use shiftplane_sched::Rate;
use shiftplane_switch::{Action, PortId, PortSpec};

use super::Engine;
use crate::ledger::{Draft, Plan, PortPlan};
use crate::units::show_rate;
use crate::view::{Applied, Summary};
use crate::{Code, Refusal};

#[derive(Clone, Default)]
pub(super) struct LinkState {
    is_down: bool,
    /// The speed that the port's flows did not fit, and the last change made by then.
    misfit: Option<(Rate, u64)>,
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
        let Some((speed, _)) = self.links[part.port.index()].misfit.filter(|_| grows) else {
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
        let misfit = self.links[port.index()].misfit;
        let fitted = self.ledger.book(port).port.link_speed == Some(speed);
        if fitted && !self.keepers[port.index()].is_busy() {
            self.set_crawl(port, None);
        }
        if fitted {
            self.links[port.index()].misfit = None;
            return;
        }
        let is_draining = self.keepers[port.index()].is_busy();
        if misfit == Some((speed, self.last_ticket)) && !is_draining {
            return;
        }
        let name = self.ledger.port_names()[port.index()].clone();
        match self.fit_to(port, speed) {
            Ok(plan) => {
                tracing::info!("port `{name}`: the link runs at {}", show_rate(speed));
                let applied = Applied {
                    summary: Summary::default(),
                    flow: None,
                    port: None,
                };
                self.carry_out(plan, applied, tokio::sync::oneshot::channel().0);
                self.links[port.index()].misfit = None;
            }
            Err(refusal) => {
                if misfit.is_none_or(|(before, _)| before != speed) {
                    tracing::warn!(
                        "port `{name}`: the link runs at {}, so its flows are slowed in proportion \
                         and their bounds do not hold: {refusal}",
                        show_rate(speed)
                    );
                }
                self.links[port.index()].misfit = Some((speed, self.last_ticket));
            }
        }
        // Even a plan that fits may have to wait for flows to drain.
        let in_force =
            self.links[port.index()].misfit.is_none() && !self.keepers[port.index()].is_busy();
        self.set_crawl(port, (!in_force).then(|| PortSpec::usable_rate(speed)));
    }

    fn fit_to(&self, port: PortId, speed: Rate) -> Result<Plan, Refusal> {
        let mut draft = Draft::new(&self.ledger);
        draft.set_link_speed(port, speed)?;
        draft.finish()
    }

    fn set_crawl(&mut self, port: PortId, crawl: Option<Rate>) {
        let (keeper, mut site) = self.site(port);
        keeper.set_crawl(crawl, &mut site);
    }
}
