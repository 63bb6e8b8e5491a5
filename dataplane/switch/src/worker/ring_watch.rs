//! Keeps a standing queue from building in a device's ring, where no scheduler can reorder it.
//!
//! A device falls behind the port's model of its wire when it is paused, or slower than its port's
//! rate. Where it can tell how many frames it holds, the port notices and waits for it.

use shiftplane_sched::Nanos;

use crate::TxQueue;

/// Devices report finished descriptors in batches of up to this many.
const REPORTING_LAG: u64 = 32;
/// Frames between checks. Each check costs a read of the device's ring.
const CHECK_EVERY: u64 = 64;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Counting,
    /// By the model, the first `frames` will have left by `gone_by`.
    Expecting {
        frames: u64,
        gone_by: Nanos,
    },
    Draining {
        since: Nanos,
    },
    /// The frames that the device does not report are leaving.
    Settling {
        until: Nanos,
    },
}

#[derive(Default)]
pub struct RingWatch {
    state: State,
    handed_over: u64,
    next_check: u64,
}

impl RingWatch {
    #[inline]
    pub fn handed_over(&mut self, frames: usize, gone_by: impl FnOnce() -> Nanos) {
        self.handed_over += frames as u64;
        if self.handed_over >= self.next_check && matches!(self.state, State::Counting) {
            self.next_check = self.handed_over + CHECK_EVERY;
            self.state = State::Expecting {
                frames: self.handed_over,
                gone_by: gone_by(),
            };
        }
    }

    /// Whether the port should hand over nothing for now. `lag_time` is how long
    /// `REPORTING_LAG` frames take.
    #[inline]
    pub fn should_wait(
        &mut self,
        device: &mut impl TxQueue,
        now: Nanos,
        lag_time: impl FnOnce(u64) -> Nanos,
    ) -> bool {
        self.state = match self.state {
            State::Expecting { frames, gone_by } if now >= gone_by => {
                if device.holds_more_than(self.handed_over - frames + REPORTING_LAG) {
                    State::Draining { since: now }
                } else {
                    State::Counting
                }
            }
            State::Draining { .. } if !device.holds_more_than(REPORTING_LAG) => State::Settling {
                until: now + lag_time(REPORTING_LAG),
            },
            State::Settling { until } if now >= until => State::Counting,
            unchanged => unchanged,
        };
        matches!(self.state, State::Draining { .. } | State::Settling { .. })
    }

    /// Since when the device has been failing to empty its ring.
    pub fn backed_up_since(&self) -> Option<Nanos> {
        match self.state {
            State::Draining { since } => Some(since),
            _ => None,
        }
    }
}
