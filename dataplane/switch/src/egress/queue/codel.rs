//! CoDel's control law: Nichols, Jacobson, McGregor and Iyengar, RFC 8289.

use shiftplane_sched::Nanos;

const TARGET: Nanos = Nanos(5_000_000);
/// Instants are kept in 32 bits of these, which wrap after an hour.
const TICK_BITS: u32 = 10;
const INTERVAL: u32 = 100_000_000 >> TICK_BITS;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    BelowTarget,
    AboveTarget,
    Signalling,
}

#[derive(Clone, Copy, Default)]
pub struct Codel {
    /// When the delay will have been above the target for an interval.
    persistent_from: u32,
    next_signal: u32,
    signals: u16,
    signals_at_onset: u16,
    state: State,
}

impl Codel {
    /// Whether to drop or mark a packet that is leaving after `waited`. A queue with less than a
    /// frame left behind is never a standing one, however slow the link.
    #[inline(always)]
    pub fn should_signal(&mut self, waited: Nanos, has_frame_left: bool, now: Nanos) -> bool {
        if waited < TARGET || !has_frame_left {
            self.state = State::BelowTarget;
            return false;
        }
        let now = (now.0 >> TICK_BITS) as u32;
        let due = match self.state {
            State::BelowTarget => {
                (self.state, self.persistent_from) =
                    (State::AboveTarget, now.wrapping_add(INTERVAL));
                return false;
            }
            State::AboveTarget => self.persistent_from,
            State::Signalling => self.next_signal,
        };
        let is_due = now.wrapping_sub(due).cast_signed() >= 0;
        if is_due {
            self.signal(now);
        }
        is_due
    }

    fn signal(&mut self, now: u32) {
        if self.state == State::Signalling {
            self.signals = self.signals.saturating_add(1);
        } else {
            // The rate that controlled the queue last time is the best guess, if that was recent.
            let since = now.wrapping_sub(self.next_signal).cast_signed();
            let is_recent = since.unsigned_abs() < 16 * INTERVAL;
            let last_time = self.signals - self.signals_at_onset;
            self.signals = if is_recent { last_time.max(1) } else { 1 };
            (self.signals_at_onset, self.next_signal) = (self.signals, now);
            self.state = State::Signalling;
        }
        let gap = INTERVAL as f32 / f32::from(self.signals).sqrt();
        self.next_signal = self.next_signal.wrapping_add(gap as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standing_queue_is_signalled_after_an_interval_then_at_the_inverse_square_root() {
        let mut codel = Codel::default();
        let mut signal =
            |ms: &u64| codel.should_signal(Nanos(6_000_000), true, Nanos(ms * 1_000_000));
        let signalled: Vec<_> = (0..400).filter(|ms| signal(ms)).collect();
        assert_eq!(signalled, [100, 200, 271, 329, 379]);
    }
}
