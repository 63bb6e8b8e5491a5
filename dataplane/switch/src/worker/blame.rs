//! Whether a port's late packets are laid to stalls or to overload: to whichever held it up last.
//!
//! A busy worker is not yet an overloaded one. It is once frames wait long for it, or the port's
//! wire keeps running dry, and no stall explains that.

use shiftplane_sched::Nanos;

use super::gaps::{Cause, Gaps};
use crate::{Egress, Frame};

const PERIOD: Nanos = Nanos(1_000_000);
/// A wire that is dry for more than one part in this many of two periods in a row is starved.
const DRY_PARTS: u64 = 8;
/// An overload is over once there has been no sign of it for this long.
const OVER_AFTER: Nanos = Nanos(100_000_000);

#[derive(Default)]
pub struct Blame {
    /// The last sign of the overload that is to blame, if one is.
    overloaded_at: Option<Nanos>,
    /// The worker's stalls, as far as the port has been told.
    stalled: Nanos,
    period: Period,
}

#[derive(Default)]
struct Period {
    began: Nanos,
    /// The time that the wire had been dry by then, and the worker's stalls since.
    explained: Nanos,
    follows_a_dry_one: bool,
}

impl Blame {
    /// Comes before anything else that the port does after a reading of the clock.
    #[inline]
    pub fn count_stalls<F: Frame>(&mut self, gaps: &Gaps, egress: &mut Egress<F>) {
        if gaps.stalled() == self.stalled {
            return;
        }
        let gap = gaps.stalled() - std::mem::replace(&mut self.stalled, gaps.stalled());
        egress.count_stall(gap);
        self.period.explained += gap;
        if gap >= PERIOD || self.is_over(gaps.now()) {
            self.lay_to(Cause::Stall, gaps.now(), egress);
        }
    }

    #[inline]
    pub fn lay_to<F: Frame>(&mut self, cause: Cause, now: Nanos, egress: &mut Egress<F>) {
        self.overloaded_at = (cause == Cause::Overload).then_some(now);
        egress.set_overloaded(cause == Cause::Overload);
    }

    #[inline]
    pub fn is_due(&self, now: Nanos) -> bool {
        now >= self.period.began + PERIOD
    }

    /// Ends a period.
    #[cold]
    pub fn review<F: Frame>(&mut self, gaps: &Gaps, device_was_slow: bool, egress: &mut Egress<F>) {
        let (now, dry) = (gaps.now(), egress.time_stalled());
        let unexplained = dry.saturating_sub(self.period.explained);
        let was_dry = unexplained.0 > (now - self.period.began).0 / DRY_PARTS
            && gaps.cause() == Cause::Overload
            && !device_was_slow;
        if was_dry && self.period.follows_a_dry_one {
            self.lay_to(Cause::Overload, now, egress);
        } else if device_was_slow || (egress.queued() == 0 && self.is_over(now)) {
            self.lay_to(Cause::Stall, now, egress);
        }
        self.period = Period {
            began: now,
            explained: dry,
            follows_a_dry_one: was_dry,
        };
    }

    fn is_over(&self, now: Nanos) -> bool {
        self.overloaded_at.is_none_or(|at| now > at + OVER_AFTER)
    }
}
