//! Plays a host behind each of the two ports. It runs inside the worker's poll, so both ends of the
//! cable are timed by one clock, and no second CPU is needed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use shiftplane_runtime::StandIn;

use super::frames::PAYLOAD;

/// A source address is this, the trial's number and the stream's.
const SOURCE_PREFIX: [u8; 3] = [0x02, 0x53, 0x50];
const TIMES: std::ops::Range<usize> = PAYLOAD..PAYLOAD + 16;

/// Evenly spaced copies of one frame. Times are from the trial's start.
#[derive(Clone, Default)]
pub struct Stream {
    pub frame: Vec<u8>,
    pub due: Duration,
    pub until: Duration,
    /// In nanoseconds. Without one, the frame is sent once and carries no time.
    pub gap: Option<f64>,
    /// How much sending it makes up after the worker was held up.
    pub catch_up: Duration,
    /// The part of a nanosecond that `due` leaves out.
    pub fraction: f64,
    pub tally: Tally,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub sent: u64,
    pub last_sent: Duration,
    pub intact: u64,
    pub changed: u64,
    pub longest_delay: Duration,
    /// The same, less the time for which the worker was held up meanwhile.
    pub longest_net_delay: Duration,
}

#[derive(Clone)]
pub struct Trial {
    pub from: usize,
    pub streams: Vec<Stream>,
    /// Whatever part of a gap between polls is beyond this counts as the worker being held up.
    pub longest_poll: Duration,
    pub held_up: Duration,
    pub elapsed: Duration,
    number: u16,
    began: Option<Instant>,
}

impl Trial {
    pub fn new(from: usize, streams: Vec<Stream>, longest_poll: Duration) -> Self {
        Self {
            from,
            streams,
            longest_poll,
            held_up: Duration::ZERO,
            elapsed: Duration::ZERO,
            number: 0,
            began: None,
        }
    }

    pub fn is_sending(&self) -> bool {
        self.streams.iter().any(Stream::is_sending)
    }

    pub fn outstanding(&self) -> u64 {
        let tallies = self.streams.iter().map(|stream| stream.tally);
        let missing = |tally: Tally| tally.sent.saturating_sub(tally.intact + tally.changed);
        tallies.map(missing).sum()
    }

    /// The time, and the time less that for which the worker was held up.
    fn tick(&mut self) -> [Duration; 2] {
        let now = self.began.get_or_insert_with(Instant::now).elapsed();
        let gap = now - std::mem::replace(&mut self.elapsed, now);
        self.held_up += gap.saturating_sub(self.longest_poll);
        [now, now - self.held_up]
    }

    fn source(&self, stream: u8) -> [u8; 6] {
        let ([a, b, c], [d, e]) = (SOURCE_PREFIX, self.number.to_be_bytes());
        [a, b, c, d, e, stream]
    }
}

impl Stream {
    fn is_sending(&self) -> bool {
        self.tally.sent == 0 || self.gap.is_some() && self.due < self.until
    }

    fn send(&mut self, times: [Duration; 2], give: &mut dyn FnMut(&[u8]) -> bool) {
        self.due = self.due.max(times[0].saturating_sub(self.catch_up));
        if self.gap.is_some() {
            let stamps = times.map(|time| (time.as_nanos() as u64).to_be_bytes());
            self.frame[TIMES].copy_from_slice(stamps.as_flattened());
        }
        while self.is_sending() && self.due <= times[0] && give(&self.frame) {
            self.tally.sent += 1;
            self.tally.last_sent = times[0];
            let gap = self.gap.unwrap_or(0.0) + self.fraction;
            self.due += Duration::from_nanos(gap as u64);
            self.fraction = gap.fract();
        }
    }

    fn judge(&mut self, start: &[u8], len: usize, times: [Duration; 2]) {
        let skipped = if self.gap.is_some() { TIMES } else { 0..0 };
        let is_intact = len == self.frame.len()
            && start.get(..skipped.start) == self.frame.get(..skipped.start)
            && start.get(skipped.end..) == self.frame.get(skipped.end..start.len());
        if !is_intact {
            self.tally.changed += 1;
            return;
        }
        self.tally.intact += 1;
        if let (&[sent, net_sent], _) = start[skipped].as_chunks() {
            let since = |time: Duration, stamp| {
                time.saturating_sub(Duration::from_nanos(u64::from_be_bytes(stamp)))
            };
            let tally = &mut self.tally;
            tally.longest_delay = tally.longest_delay.max(since(times[0], sent));
            tally.longest_net_delay = tally.longest_net_delay.max(since(times[1], net_sent));
        }
    }
}

/// The trial that is under way, or the last one.
#[derive(Clone)]
pub struct Tester(Arc<Mutex<Trial>>);

impl Tester {
    pub fn idle() -> Self {
        Self(Arc::new(Trial::new(0, Vec::new(), Duration::ZERO).into()))
    }

    /// Stragglers of earlier trials are ignored.
    pub fn begin(&self, mut trial: Trial) {
        trial.number = self.trial().number.wrapping_add(1);
        for index in 0..trial.streams.len() {
            let source = trial.source(index as u8);
            trial.streams[index].frame[6..12].copy_from_slice(&source);
        }
        *self.trial() = trial;
    }

    pub fn trial(&self) -> MutexGuard<'_, Trial> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The host behind port 0 or 1.
#[derive(Clone)]
pub struct Host(pub Tester, pub usize);

impl StandIn for Host {
    fn receive(&mut self, give: &mut dyn FnMut(&[u8]) -> bool) {
        let mut trial = self.0.trial();
        if trial.from == self.1 {
            let times = trial.tick();
            (trial.streams.iter_mut()).for_each(|stream| stream.send(times, give));
        }
    }

    fn transmit(&mut self, start: &[u8], len: usize) {
        let mut trial = self.0.trial();
        if let Some(source @ &[.., stream]) = start.get(6..12)
            && trial.from != self.1
            && source == trial.source(stream)
        {
            let times = trial.tick();
            if let Some(stream) = trial.streams.get_mut(usize::from(stream)) {
                stream.judge(start, len, times);
            }
        }
    }
}
