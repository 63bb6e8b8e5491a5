//! Workers on their lcores.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dpdk::{Eal, Lcore, Mempool};
use shiftplane_sched::Nanos;
use shiftplane_switch::{PortId, Worker};

use crate::clock::Clock;
use crate::packet::{Rx, Tx};
use crate::{Error, Monitor};

/// The dataplane while it forwards. Dropping it stops it.
pub struct Running {
    monitor: Monitor,
    pools: Vec<Mempool>,
    never_returned: u32,
    owners: Vec<usize>,
    uses_timers: bool,
    stop: Arc<AtomicBool>,
    lcores: Vec<Lcore>,
}

/// What is known once the dataplane has stopped.
#[derive(Clone, Copy, Debug)]
pub struct Stopped {
    /// The time since launch.
    pub elapsed: Duration,
    /// Buffers not back in their pool after the ports closed, beyond what drivers are known to keep.
    pub leaked_buffers: u32,
}

impl Running {
    pub(crate) fn new(
        monitor: Monitor,
        pools: Vec<Mempool>,
        never_returned: u32,
        owners: Vec<usize>,
        uses_timers: bool,
    ) -> Self {
        Self {
            monitor,
            pools,
            never_returned,
            owners,
            uses_timers,
            stop: Arc::default(),
            lcores: Vec::new(),
        }
    }

    pub(crate) fn spawn(
        &mut self,
        eal: &Eal,
        mut worker: Worker<Rx, Tx>,
        clock: Clock,
        idle_sleep: Option<Nanos>,
    ) -> Result<(), Error> {
        let stop = Arc::clone(&self.stop);
        let job = move || poll_until(&stop, &mut worker, clock, idle_sleep);
        let lcore = eal.launch(self.lcores.len() as u32 + 1, job);
        self.lcores.push(lcore.map_err(Error::new)?);
        Ok(())
    }

    pub fn monitor(&self) -> Monitor {
        self.monitor.clone()
    }

    /// Runs the drivers' watchdogs, so call it a few times a second on the thread that opened the
    /// devices. Fails once a device has been reset or removed, which only a new process can mend.
    pub fn check_devices(&self) -> Result<(), Error> {
        if self.uses_timers {
            dpdk::run_timers();
        }
        self.monitor.check()
    }

    /// The index of the link to the worker that owns `port`.
    pub fn owner(&self, port: PortId) -> usize {
        self.owners[port.index()]
    }

    /// Ends the workers, closes the ports and counts the buffers.
    pub fn stop(mut self) -> Stopped {
        let elapsed = Duration::from_nanos(self.monitor.now().0);
        self.shut_down();
        let in_use: u32 = self.pools.iter().map(Mempool::in_use).sum();
        Stopped {
            elapsed,
            leaked_buffers: in_use.saturating_sub(self.never_returned),
        }
    }

    fn shut_down(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.lcores.drain(..).for_each(Lcore::join);
        self.monitor.close();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shut_down();
    }
}

fn poll_until(
    stop: &AtomicBool,
    worker: &mut Worker<Rx, Tx>,
    clock: Clock,
    idle_sleep: Option<Nanos>,
) {
    if idle_sleep.is_some() {
        // By default the kernel may add 50 µs to each sleep.
        let _ = rustix::thread::set_current_timer_slack(Some(std::num::NonZeroU64::MIN));
    }
    worker.set_cpu_clock(crate::clock::thread_cpu_time);
    let mut last_work = Nanos::ZERO;
    while !stop.load(Ordering::Relaxed) {
        let mut now = Nanos::ZERO;
        let had_work = worker.poll_by(|| {
            now = clock.now();
            now
        });
        if had_work {
            last_work = now;
        } else if let Some(sleep) = idle_sleep
            // A gap between two bursts is not idleness.
            && now.saturating_sub(last_work) >= sleep
        {
            std::thread::sleep(Duration::from_nanos(sleep.0));
            worker.slept(sleep);
        }
    }
}
