//! The gaps between a worker's readings of the clock, and what kept it during the long ones.

use shiftplane_sched::Nanos;

/// No gap or wait up to this long is counted. A loaded worker's polls are far shorter.
pub const LONG_GAP: Nanos = Nanos(100_000);
/// A longer gap is a stall even if the thread's CPU time grew, as it can while a hypervisor has
/// the CPU.
const LONGEST_WORK: Nanos = Nanos(5_000_000);
/// A worker is busy if this poll and the last have received this many frames.
const BUSY_FRAMES: usize = 16;
/// What piled up during a stall is laid to it for a few times as long, but no longer than this.
const LONGEST_RECOVERY: Nanos = Nanos(20_000_000);
/// Reading the CPU time takes a system call.
const CPU_READ_EVERY: Nanos = Nanos(10_000_000);

/// Gives the CPU time that the worker's thread has had.
pub type CpuClock = Box<dyn FnMut() -> Nanos + Send>;

/// Why frames waited for a worker.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Stall,
    Overload,
}

#[derive(Default)]
pub struct Gaps {
    now: Nanos,
    /// The next gap starts here. `None` before the first reading.
    from: Option<Nanos>,
    /// The length of all stalls.
    stalled: Nanos,
    recovered_at: Nanos,
    /// Received in this poll, and in the last.
    frames: [usize; 2],
    pub cpu_clock: Option<CpuClock>,
    /// When the CPU time was last read, and what it was.
    cpu_reading: Option<(Nanos, Nanos)>,
}

impl Gaps {
    #[inline]
    pub fn now(&self) -> Nanos {
        self.now
    }

    #[inline]
    pub fn stalled(&self) -> Nanos {
        self.stalled
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        self.frames[0] + self.frames[1] >= BUSY_FRAMES
    }

    #[inline]
    pub fn is_recovering(&self) -> bool {
        self.now < self.recovered_at
    }

    /// Of a long wait that ends now.
    pub fn cause(&self) -> Cause {
        match self.is_busy() && !self.is_recovering() {
            true => Cause::Overload,
            false => Cause::Stall,
        }
    }

    #[inline]
    pub fn begin_poll(&mut self, now: Nanos) {
        if self.from.is_none() {
            // Frames have piled up while the worker was starting.
            self.recovered_at = now + LONGEST_RECOVERY;
        }
        self.observe(now);
        self.frames = [0, self.frames[0]];
    }

    /// Frames have been received since the last reading, and it is `now`.
    #[inline]
    pub fn received(&mut self, frames: usize, now: Nanos) {
        self.frames[0] += frames;
        self.observe(now);
        if self.is_busy()
            && self
                .cpu_reading
                .is_none_or(|(at, _)| now > at + CPU_READ_EVERY)
        {
            self.time_off_cpu();
        }
    }

    pub fn excuse(&mut self, sleep: Nanos) {
        self.from = self.from.map(|from| from + sleep);
        self.cpu_reading = None;
    }

    #[inline]
    fn observe(&mut self, now: Nanos) {
        self.now = now;
        let gap = now.saturating_sub(self.from.replace(now).unwrap_or(now));
        if gap > LONG_GAP {
            self.explain(gap);
        }
    }

    #[cold]
    fn explain(&mut self, gap: Nanos) {
        let may_be_work = self.is_busy() && gap <= LONGEST_WORK;
        if !may_be_work {
            self.cpu_reading = None;
        } else if self.time_off_cpu().is_some_and(|off| off.0 < gap.0 / 2) {
            return;
        }
        self.stalled += gap;
        let recovery = Nanos(gap.0.saturating_mul(4)).min(LONGEST_RECOVERY);
        self.recovered_at = self.recovered_at.max(self.now + recovery);
    }

    /// Since the last call.
    #[inline]
    fn time_off_cpu(&mut self) -> Option<Nanos> {
        let used = self.cpu_clock.as_mut()?();
        let (at, used_before) = self.cpu_reading.replace((self.now, used))?;
        Some((self.now.saturating_sub(at)).saturating_sub(used.saturating_sub(used_before)))
    }
}
