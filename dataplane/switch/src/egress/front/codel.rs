//! CoDel's control law: Nichols, Jacobson, McGregor and Iyengar, RFC 8289.

use shiftplane_sched::Nanos;

const TARGET: Nanos = Nanos(5_000_000);
const INTERVAL: Nanos = Nanos(100_000_000);

#[derive(Clone, Copy, Default)]
pub struct Codel {
    /// When the delay will have been above the target for an interval; zero while it is below.
    persistent_from: Nanos,
    next_signal: Nanos,
    signals: u32,
    signals_at_onset: u32,
    signalling: bool,
}

impl Codel {
    /// Whether to drop or mark a packet that is leaving after `waited`. A queue with less than a
    /// frame left behind is never a standing one, however slow the link.
    pub fn should_signal(&mut self, waited: Nanos, has_frame_left: bool, now: Nanos) -> bool {
        if waited < TARGET || !has_frame_left {
            (self.persistent_from, self.signalling) = (Nanos::ZERO, false);
            return false;
        }
        if self.persistent_from == Nanos::ZERO {
            self.persistent_from = now + INTERVAL;
        }
        if now < self.persistent_from || (self.signalling && now < self.next_signal) {
            return false;
        }
        if self.signalling {
            self.signals = self.signals.saturating_add(1);
        } else {
            // The rate that controlled the queue last time is the best guess, if that was recent.
            let recent = now.saturating_sub(self.next_signal).0 < 16 * INTERVAL.0;
            let last_time = self.signals - self.signals_at_onset;
            self.signals = if recent { last_time.max(1) } else { 1 };
            (self.signals_at_onset, self.signalling, self.next_signal) = (self.signals, true, now);
        }
        self.next_signal += Nanos((INTERVAL.0 as f64 / f64::from(self.signals).sqrt()) as u64);
        true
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
