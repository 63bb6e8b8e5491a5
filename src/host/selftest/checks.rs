//! What is tried in one direction, and how it is judged.

use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};
use shiftplane_control::units::{show_rate, show_time};
use shiftplane_sched::{Nanos, Rate};

use super::frames::{self, FULL, SHORTEST, Sample};
use super::rig::{RESERVED_FRAME, RESERVED_PERCENT, Rig};
use super::tester::{Stream, Trial};

/// The longest that copper takes to negotiate.
const LINK_WAIT: Duration = Duration::from_secs(10);
/// How long a frame is waited for, on top of the path's delay.
const PATIENCE: Duration = Duration::from_millis(200);
const CATCH_UP: Duration = Duration::from_micros(100);
/// Shares of the port's rate: the most that is offered, and the least that full frames must reach.
const FULL_LOAD: f64 = 0.99;
const PASSING_LOAD: f64 = 0.95;
const HALVINGS: usize = 6;
/// The flood must build a queue that would break the bound, were the flow to wait in it.
const LEAST_FLOOD_BOUNDS: u32 = 8;
const LEAST_FLOOD_LOAD: f64 = 1.25;

/// The outcome of one check.
#[derive(Serialize)]
pub struct Verdict {
    pub from: String,
    pub to: String,
    pub check: &'static str,
    pub passed: bool,
    pub message: String,
    pub figures: Value,
}

struct Finding {
    passed: bool,
    message: String,
    figures: Value,
}

pub struct Checks<'a> {
    rig: &'a Rig,
    from: usize,
    duration: Duration,
    path_delay: Duration,
}

impl<'a> Checks<'a> {
    pub fn new(rig: &'a Rig, from: usize, duration: Duration, path_delay: Duration) -> Self {
        Self {
            rig,
            from,
            duration,
            path_delay,
        }
    }

    pub fn run(&self, report: &mut dyn FnMut(Verdict)) -> anyhow::Result<()> {
        let [from, to] = [self.from, 1 - self.from].map(|side| &self.rig.ports[side]);
        let mut report = |check, finding: Finding| {
            report(Verdict {
                from: from.name.to_string(),
                to: to.name.to_string(),
                check,
                passed: finding.passed,
                message: finding.message,
                figures: finding.figures,
            });
            finding.passed
        };
        if !report("cable", self.cable()?) {
            return Ok(());
        }
        let rate = self.rig.port(self.from)?.rate_bps as f64;
        let max_frame = from.max_frame.0.min(to.max_frame.0).0 as usize;
        report("sizes", self.samples(frames::sizes(max_frame), rate)?);
        report("tags", self.samples(frames::tagged(max_frame), rate)?);
        report("multicast", self.samples(frames::multicast(), rate)?);
        report("rate", self.highest_rate(FULL, rate, PASSING_LOAD)?);
        report("packet rate", self.highest_rate(SHORTEST, rate, 0.0)?);
        report("delay", self.delay(rate)?);
        Ok(())
    }

    fn play(&self, streams: Vec<Stream>) -> anyhow::Result<Trial> {
        let tx_ahead = Duration::from(self.rig.ports[self.from].tx_ahead);
        let longest_poll = tx_ahead.max(Duration::from_micros(20));
        let trial = Trial::new(self.from, streams, longest_poll);
        self.rig.play(trial, PATIENCE + self.path_delay)
    }

    /// What the port charges for a frame.
    fn bits(&self, len: usize) -> f64 {
        let port = &self.rig.ports[self.from];
        8.0 * f64::from((len as u32).max(port.min_frame.0.0) + port.overhead.0.0)
    }

    fn stream(&self, frame: Vec<u8>, rate: f64) -> Stream {
        Stream {
            until: self.duration,
            gap: Some(1e9 * self.bits(frame.len()) / rate),
            catch_up: CATCH_UP,
            frame,
            ..Stream::default()
        }
    }

    /// Nothing is flooded until a single frame has crossed.
    fn cable(&self) -> anyhow::Result<Finding> {
        let (deadline, mut passed) = (Instant::now() + LINK_WAIT, false);
        while !passed && Instant::now() < deadline {
            let probe = Stream {
                frame: frames::plain(SHORTEST),
                ..Stream::default()
            };
            passed = self.play(vec![probe])?.outstanding() == 0;
        }
        let port = self.rig.port(self.from)?;
        let message = match (passed, port.link_up) {
            (true, _) => format!("the port sends at {}", show_rate(Rate(port.rate_bps))),
            (false, Some(false)) => "the link is down".into(),
            (false, _) => "nothing arrives; check the cable, and any warning above".into(),
        };
        let figures = json!({"rate_bps": port.rate_bps, "link_up": port.link_up});
        Ok(Finding {
            passed,
            message,
            figures,
        })
    }

    fn samples(&self, samples: Vec<Sample>, rate: f64) -> anyhow::Result<Finding> {
        let (names, frames): (Vec<_>, Vec<_>) = samples.into_iter().unzip();
        let mut due = Duration::ZERO;
        let in_turn = |frame: Vec<u8>| {
            due += Duration::from_secs_f64(2.0 * self.bits(frame.len()) / rate);
            Stream {
                frame,
                due,
                ..Stream::default()
            }
        };
        let trial = self.play(frames.into_iter().map(in_turn).collect())?;
        let (mut lost, mut changed) = (Vec::new(), Vec::new());
        for (name, stream) in names.iter().map(String::as_str).zip(&trial.streams) {
            match (stream.tally.intact, stream.tally.changed) {
                (1, 0) => {}
                (0, 0) => lost.push(name),
                _ => changed.push(name),
            }
        }
        let faults = [("lost", &lost), ("changed or doubled", &changed)].into_iter();
        let faults = faults.filter(|(_, names)| !names.is_empty());
        let faults =
            Vec::from_iter(faults.map(|(how, names)| format!("{how} {}", names.join(", "))));
        Ok(Finding {
            passed: faults.is_empty(),
            message: match faults.is_empty() {
                true => format!("all {} kinds of frame arrived unchanged", names.len()),
                false => faults.join("; "),
            },
            figures: json!({"sent": names, "lost": lost, "changed": changed}),
        })
    }

    /// Searches by halves, as RFC 2544 does. A rate at which a queue keeps growing does not count.
    fn highest_rate(&self, len: usize, rate: f64, passing: f64) -> anyhow::Result<Finding> {
        let (mut good, mut bad, mut load, mut frames) = (0.0, FULL_LOAD, FULL_LOAD, 0);
        let frame_time = Duration::from_secs_f64(self.bits(len) / rate);
        let longest_delay = self.duration / 25 + 4 * frame_time + self.path_delay;
        for _ in 0..=HALVINGS {
            let trial = self.play(vec![self.stream(frames::plain(len), load * rate)])?;
            let tally = trial.streams[0].tally;
            if tally.intact == tally.sent && tally.longest_net_delay <= longest_delay {
                (good, frames) = (load, tally.intact);
            } else {
                bad = load;
            }
            if good == FULL_LOAD {
                break;
            }
            load = (good + bad) / 2.0;
        }
        let per_second = (frames as f64 / self.duration.as_secs_f64()).round();
        let carried = per_second * self.bits(len);
        let mut message = format!(
            "{len}-byte frames cross without loss at {}, which is {per_second} a second and \
             {:.0}% of the port",
            show_rate(Rate(carried as u64)),
            100.0 * carried / rate
        );
        if carried < 0.9 * good * rate {
            message += "; the worker, which also makes and checks them, could offer no more";
        }
        Ok(Finding {
            passed: good > passing,
            message,
            figures: json!({"frame": len, "rate_bps": carried as u64, "packets_per_second": per_second as u64}),
        })
    }

    fn delay(&self, rate: f64) -> anyhow::Result<Finding> {
        let Some(bound) = self.rig.bound(self.from)? else {
            return Ok(Finding {
                passed: false,
                message: "the port's scheduler promises no delay bound".into(),
                figures: json!({}),
            });
        };
        let within_rate = 0.9 * rate * f64::from(RESERVED_PERCENT) / 100.0;
        let mut reserved = self.stream(frames::reserved(RESERVED_FRAME), within_rate);
        // Making up any more would break its burst.
        reserved.catch_up = Duration::from_nanos(reserved.gap.unwrap_or(0.0) as u64);
        let mut flood = self.stream(frames::plain(FULL), 2.0 * rate);
        let duration = self.duration.max(LEAST_FLOOD_BOUNDS * bound);
        (reserved.until, flood.until, flood.catch_up) = (duration, duration, duration);
        let trial = self.play(vec![reserved, flood])?;
        let (reserved, flood) = (trial.streams[0].tally, trial.streams[1].tally);

        // The bound holds while the worker has its CPU. One that mostly has not proves nothing so.
        let is_excused = trial.held_up < trial.elapsed / 2;
        let delay = match is_excused {
            true => reserved.longest_net_delay,
            false => reserved.longest_delay,
        };
        let lost = reserved.sent.saturating_sub(reserved.intact);
        let offered = flood.sent as f64 * self.bits(FULL) / flood.last_sent.as_secs_f64();
        let was_overloaded = offered > LEAST_FLOOD_LOAD * rate
            || flood.intact < flood.sent
            || flood.longest_net_delay > LEAST_FLOOD_BOUNDS / 2 * bound;
        let nanos = |time: Duration| time.as_nanos() as u64;
        let show = |time| show_time(Nanos(nanos(time)));
        let mut message = format!(
            "beside a flood, {} reserved frames took at most {}, against a bound of {} and {} for \
             the path; {lost} were lost",
            reserved.sent,
            show(delay),
            show(bound),
            show(self.path_delay)
        );
        if reserved.longest_delay > bound + self.path_delay && !trial.held_up.is_zero() {
            message += &format!(
                ". The worker was held up for {} in all, and with that the longest took {}: see \
                 `shiftplane doctor`",
                show(trial.held_up),
                show(reserved.longest_delay)
            );
        }
        if !was_overloaded {
            message += ". The worker could not overload the port: lower its `rate` for this test";
        }
        Ok(Finding {
            passed: was_overloaded && lost == 0 && delay <= bound + self.path_delay,
            message,
            figures: json!({
                "sent": reserved.sent, "lost": lost, "overloaded": was_overloaded,
                "delay_ns": nanos(delay), "delay_bound_ns": nanos(bound),
                "delay_with_stalls_ns": nanos(reserved.longest_delay), "stalled_ns": nanos(trial.held_up),
            }),
        })
    }
}
