//! The last second of the ports, the workers, and the flows that someone is looking at.

use std::collections::HashMap;
use std::sync::Arc;

use shiftplane_sched::Nanos;
use shiftplane_switch::Delays;

use super::{Counters, Recent};
use crate::spec::Name;
use crate::view::{DelayView, Status};

/// A reading sooner than this repeats the last answer, so that viewers do not shorten each other's
/// seconds. It leaves room for one viewer's jitter.
const SHORTEST: Nanos = Nanos(800_000_000);
const KEPT_FOR: Nanos = Nanos(5_000_000_000);
/// Each may hold a histogram.
const MOST_METERS: usize = 1_000;

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Subject {
    Port(Name),
    BestEffort(Name),
    Flow(Name),
}

#[derive(Default)]
pub(super) struct Meters {
    meters: HashMap<Subject, Meter>,
    workers: Option<(Status, Vec<f64>)>,
}

struct Meter {
    counters: Counters,
    delays: Option<Arc<Delays>>,
    recent: Option<Recent>,
}

impl Meters {
    pub fn forget_unwatched(&mut self, now: Nanos) {
        (self.meters).retain(|_, meter| now < meter.counters.at + KEPT_FOR);
    }

    pub fn read(&mut self, subject: Subject, now: Counters, delay: &DelayView) -> Option<Recent> {
        let last = self.meters.get(&subject);
        match last {
            Some(last) if now.at < last.counters.at + SHORTEST => return last.recent,
            None if self.meters.len() >= MOST_METERS => return None,
            _ => {}
        }
        let p99 = |earlier: &Meter| {
            let between = (delay.histogram.as_ref()?).since(earlier.delays.as_ref()?)?;
            Some(between.quantile(0.99)?.0.min(delay.max))
        };
        let recent = last.and_then(|last| {
            Some(Recent {
                delay_p99_ns: p99(last),
                ..now.since(&last.counters)?
            })
        });
        let meter = Meter {
            counters: now,
            delays: delay.histogram.clone(),
            recent,
        };
        self.meters.insert(subject, meter);
        recent
    }

    pub fn worker_load(&mut self, now: &Status) -> Vec<f64> {
        let (last, load) = (self.workers).get_or_insert_with(|| (now.clone(), Vec::new()));
        let elapsed = now.uptime_ns.saturating_sub(last.uptime_ns);
        if elapsed >= SHORTEST.0 {
            let busy = now.worker_busy_ns.iter().zip(&last.worker_busy_ns);
            *load = Vec::from_iter(
                busy.map(|(now, last)| ((now - last) as f64 / elapsed as f64).min(1.0)),
            );
            *last = now.clone();
        }
        load.clone()
    }
}

#[cfg(test)]
mod tests {
    use shiftplane_switch::DelayCounts;

    use super::*;

    #[test]
    fn an_old_spike_leaves_the_p99_and_a_second_viewer_changes_nothing() {
        let (mut meters, mut total) = (Meters::default(), Delays::new());
        let mut read = |millisecond: u64, delay: u64| {
            let mut counts = DelayCounts::new();
            counts.record(Nanos(delay));
            total.absorb(&mut counts);
            let view = DelayView::new(Nanos(9_000_000), Some(total.clone().into()));
            let now = Counters::none_at(Nanos(millisecond * 1_000_000));
            let recent = meters.read(Subject::Port("wan".parse().unwrap()), now, &view);
            recent.map(|recent| recent.delay_p99_ns.unwrap() / 10_000)
        };
        assert_eq!(read(0, 100_000), None);
        assert_eq!(read(1_000, 9_000_000), Some(900));
        assert_eq!(read(1_100, 100_000), Some(900));
        assert_eq!(read(2_000, 100_000), Some(10));
    }
}
