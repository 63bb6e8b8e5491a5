//! The switch's egress port, with an ideal wire.

use shiftplane_sched::{FlowId, Nanos, Rate, RateRefused, Time};
use shiftplane_switch::{Action, Departure, DropReason, Egress, FlowTerms, Outlet, PortSpec};

use super::piece::Piece;
use crate::{Plan, PortPlan};

/// Bounds the memory for pieces that have left, while a long queue drains.
const BATCH: usize = 1024;

/// The pieces that a port is done with.
#[derive(Default)]
pub struct Exits(pub Vec<(Piece, Result<Departure, DropReason>)>);

impl Outlet<Piece> for Exits {
    fn has_room(&self) -> bool {
        self.0.len() < BATCH
    }

    fn sent(&mut self, piece: Piece, departure: Departure) {
        self.0.push((piece, Ok(departure)));
    }

    fn dropped(&mut self, piece: Piece, _flow: FlowId, reason: DropReason) {
        self.0.push((piece, Err(reason)));
    }
}

pub struct Port {
    egress: Egress<Piece>,
    lossless: bool,
    /// Each flow's rate, if every packet must be booked.
    booked_rates: Option<Vec<Rate>>,
    /// Whether something waits on its departures. Any other port runs only when it is next fed.
    pub watched: bool,
    pub wake_at: Option<Nanos>,
}

impl Port {
    pub fn new(port: &PortPlan, plan: &Plan) -> Self {
        let mut spec = port.spec;
        if !plan.as_live {
            spec.tx_ahead = Nanos::ZERO;
        }
        let mut egress = Egress::new(spec).with_classic_deadlines();
        for (flow, mut terms) in (0..).map(FlowId).zip(port.flows.iter().copied()) {
            if plan.lossless {
                let unlimited = FlowTerms::new(terms.rate);
                (terms.set_aside, terms.queue_limit) = (unlimited.set_aside, unlimited.queue_limit);
            }
            // A booked packet is stamped on arrival, so nothing may reorder it afterwards.
            if plan.lossless || plan.packet_rates {
                terms.managed_above = None;
            }
            let delays = None;
            egress.apply(
                Action::Admit {
                    flow,
                    terms,
                    delays,
                },
                Nanos::ZERO,
            );
        }
        let rates = || port.flows.iter().map(|terms| terms.rate).collect();
        let books = plan.packet_rates && spec.discipline.traits().takes_packet_rates;
        Self {
            egress,
            lossless: plan.lossless,
            booked_rates: books.then(rates),
            watched: false,
            wake_at: None,
        }
    }

    pub fn spec(&self) -> &PortSpec {
        self.egress.spec()
    }

    pub fn take_in(
        &mut self,
        piece: Piece,
        flow: FlowId,
        now: Nanos,
        exits: &mut Exits,
    ) -> Result<(), RateRefused> {
        // Flows are held to their shares once three quarters of the buffers are in use.
        if self.lossless && self.egress.queued() >= self.spec().buffers / 3 * 2 {
            self.egress.add_buffers(self.spec().buffers.max(1));
        }
        let usual = self.booked_rates.as_ref().map(|rates| rates[flow.index()]);
        match (usual, piece.rate) {
            (None, Some(_)) => return Err(RateRefused::Unsupported),
            // Best-effort with no rate is outside the scheduler.
            (Some(usual), Some(_)) if usual < Rate::MIN => {
                return Err(RateRefused::OverCapacity { free: Rate::ZERO });
            }
            (Some(usual), own) if usual >= Rate::MIN => {
                self.egress
                    .book(flow, piece.len, own.unwrap_or(usual), now)?
            }
            _ => {}
        }
        self.egress.enqueue(piece, flow, now, exits);
        Ok(())
    }

    /// Sends what starts before `limit`. False if `exits` filled first.
    pub fn run_until(&mut self, limit: Nanos, exits: &mut Exits) -> bool {
        self.egress.run_until(limit, exits);
        exits.has_room()
    }

    /// The nanosecond in which it may next start a frame.
    pub fn next_start(&self) -> Option<Nanos> {
        let half = Time(Time::NANOSECOND.0 / 2);
        Some(self.egress.next_start()?.saturating_sub(half).to_nanos())
    }
}
