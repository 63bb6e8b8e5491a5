//! Where a port puts the frames it is done with.

use shiftplane_sched::{FlowId, Time};

use super::audit::ROUNDING;
use super::stats::DropReason;

pub trait Outlet<F> {
    /// Whether it can take another sent frame.
    fn has_room(&self) -> bool {
        true
    }

    fn sent(&mut self, frame: F, departure: Departure);

    fn dropped(&mut self, _frame: F, _flow: FlowId, _reason: DropReason) {}
}

/// When a packet's last bit leaves, and by when it had to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Departure {
    pub flow: FlowId,
    pub at: Time,
    /// `GRC + β + tx_ahead`; `None` if the packet was promised nothing.
    pub deadline: Option<Time>,
}

impl Departure {
    pub fn is_late(&self) -> bool {
        (self.deadline).is_some_and(|due| self.at > due + ROUNDING.into())
    }
}
