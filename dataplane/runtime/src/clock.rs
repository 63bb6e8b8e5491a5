//! Nanoseconds from the processor's cycle counter.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use shiftplane_sched::Nanos;

/// The length of one cycle in nanoseconds, with 64 bits of fraction.
///
/// Every reading is scaled from the start, so no error accumulates: it stays below 2 ns until
/// the counter itself wraps.
#[derive(Clone, Copy, Debug)]
struct Period {
    whole: u64,
    fraction: u64,
}

impl Period {
    /// The period of a counter that gained `cycles` in `elapsed`.
    fn new(cycles: u64, elapsed: Nanos) -> Self {
        let period = (u128::from(elapsed.0) << 64) / u128::from(cycles.max(1));
        Self {
            whole: (period >> 64) as u64,
            fraction: period as u64,
        }
    }

    #[inline]
    fn times(self, cycles: u64) -> Nanos {
        let fractional = (u128::from(cycles) * u128::from(self.fraction)) >> 64;
        Nanos(cycles * self.whole + fractional as u64)
    }
}

/// The counter and the kernel's unadjusted clock, read at one instant.
#[derive(Clone, Copy)]
pub struct Reading {
    cycles: u64,
    kernel: Nanos,
}

impl Reading {
    /// The tightest of several tries, since any one may be interrupted.
    pub fn take() -> Self {
        let attempt = |_| {
            let before = dpdk::cycles();
            let time = clock_gettime(ClockId::MonotonicRaw);
            let width = dpdk::cycles().wrapping_sub(before);
            let reading = Self {
                cycles: before + width / 2,
                kernel: Nanos(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64),
            };
            (width, reading)
        };
        let tightest = (0..16).map(attempt).min_by_key(|(width, _)| *width);
        tightest.expect("there were attempts").1
    }
}

/// The CPU time that the calling thread has had.
pub fn thread_cpu_time() -> Nanos {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    Nanos(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}

/// The time since the switch started, the same on every core.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: u64,
    period: Period,
}

impl Clock {
    /// Long enough to know the frequency within about 1 ppm.
    const BASELINE: Duration = Duration::from_millis(50);

    /// Starts at zero, with the frequency measured since `earlier`.
    ///
    /// Where the processor does not state its frequency, DPDK rounds an estimate to 10 MHz. That
    /// can be 0.2% out, twenty times a NIC's tolerance.
    pub fn start(earlier: Reading) -> Self {
        let waited = Duration::from_nanos((Reading::take().kernel - earlier.kernel).0);
        std::thread::sleep(Self::BASELINE.saturating_sub(waited));
        let now = Reading::take();
        Self {
            origin: now.cycles,
            period: Period::new(now.cycles - earlier.cycles, now.kernel - earlier.kernel),
        }
    }

    #[inline]
    pub fn now(&self) -> Nanos {
        self.period
            .times(dpdk::cycles().saturating_sub(self.origin))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[test]
    fn ten_years_neither_drift_nor_overflow() {
        for hertz in [25_000_000, 2_000_000_000, 2_600_000_000, 5_799_999_999] {
            let period = Period::new(hertz, Nanos(SECOND));
            for day in 0..=3653 {
                let cycles = day * 86_400 * hertz + day * 7919;
                let exact = (u128::from(cycles) * u128::from(SECOND) / u128::from(hertz)) as u64;
                let lag = exact - period.times(cycles).0;
                assert!(lag <= 1, "{hertz} Hz is {lag} ns behind on day {day}");
            }
        }
    }

    #[test]
    fn the_clock_keeps_the_kernels_pace() {
        let clock = Clock::start(Reading::take());
        let start = Reading::take();
        std::thread::sleep(Clock::BASELINE);
        let end = Reading::take();
        let ours = clock.period.times(end.cycles - start.cycles).0;
        let kernels = (end.kernel - start.kernel).0;
        assert!(ours.abs_diff(kernels) < kernels / 5000, "{ours} {kernels}");
    }
}
