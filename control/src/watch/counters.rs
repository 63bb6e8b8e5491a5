//! Counters at one time, and the rates between two such readings.

use shiftplane_sched::Nanos;

use super::Recent;
use crate::view::{FlowCounts, PortCounts};

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub at: Nanos,
    pub charged_bytes: u64,
    pub packets: u64,
    pub dropped: u64,
    pub late: u64,
    pub late_stalled: u64,
    pub late_overloaded: u64,
}

impl Counters {
    pub fn none_at(at: Nanos) -> Self {
        Self {
            at,
            ..Self::default()
        }
    }

    pub fn of_port(counts: &PortCounts, at: Nanos) -> Self {
        Self {
            at,
            charged_bytes: counts.tx_charged_bytes,
            packets: counts.tx_packets,
            dropped: counts.dropped(),
            late: counts.late,
            late_stalled: counts.late_stalled,
            late_overloaded: counts.late_overloaded,
        }
    }

    /// A worker does not count a flow's padding, so this falls short for a flow that mixes frames
    /// below `min_frame` with longer ones.
    pub fn of_flow(counts: &FlowCounts, (min_frame, overhead): (u32, u32), at: Nanos) -> Self {
        let each = |bytes: u32| counts.tx_packets * u64::from(bytes);
        Self {
            at,
            charged_bytes: counts.tx_bytes.max(each(min_frame)) + each(overhead),
            packets: counts.tx_packets,
            dropped: counts.dropped,
            late: counts.late,
            late_stalled: counts.late_stalled,
            late_overloaded: counts.late_overloaded,
        }
    }

    /// `None` if no time has passed. Counters that started again give zeros.
    pub fn since(&self, earlier: &Self) -> Option<Recent> {
        let seconds = self.at.saturating_sub(earlier.at).0 as f64 / 1e9;
        let rate =
            |count: fn(&Self) -> u64| count(self).saturating_sub(count(earlier)) as f64 / seconds;
        (seconds > 0.0).then(|| Recent {
            tx_bps: (8.0 * rate(|of| of.charged_bytes)).round() as u64,
            tx_packets_per_s: rate(|of| of.packets) as f32,
            dropped_per_s: rate(|of| of.dropped) as f32,
            late_per_s: rate(|of| of.late) as f32,
            late_stalled_per_s: rate(|of| of.late_stalled) as f32,
            late_overloaded_per_s: rate(|of| of.late_overloaded) as f32,
            delay_p99_ns: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flow(tx_packets: u64, tx_bytes: u64, seconds: u64) -> Counters {
        let counts = FlowCounts {
            tx_packets,
            tx_bytes,
            dropped: tx_packets / 10,
            ..FlowCounts::default()
        };
        Counters::of_flow(&counts, (60, 24), Nanos(seconds * 1_000_000_000))
    }

    #[test]
    fn rates_count_overhead_and_padding() {
        let recent = flow(300, 30_300, 3).since(&flow(100, 10_100, 1)).unwrap();
        assert_eq!((recent.tx_bps, recent.dropped_per_s), (100_000, 10.0));
        let runts = flow(1_000, 42_000, 1).since(&flow(0, 0, 0)).unwrap();
        assert_eq!(runts.tx_bps, 672_000);
    }

    #[test]
    fn a_flow_admitted_anew_shows_no_wild_rate() {
        let recent = flow(1, 100, 2).since(&flow(500, 50_000, 1));
        assert_eq!(recent, Some(Recent::default()));
        assert_eq!(flow(2, 200, 1).since(&flow(1, 100, 1)), None);
    }
}
