//! Which CPUs the workers get, and which are left for everything else.

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::Error;
use crate::host::Host;

/// The CPUs of the workers, and of the control threads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cores {
    pub workers: Vec<usize>,
    /// The workers' own, if there are no others.
    pub control: Vec<usize>,
}

impl Cores {
    /// Follows `dpdk.cores` on this host.
    pub fn choose(wanted: &[usize]) -> Result<Self, Error> {
        let allowed = sched_getaffinity(None).map_err(Error::new)?;
        if let Some(core) = wanted.iter().find(|core| !can_run_on(**core, &allowed)) {
            return Err(Error::new(format!(
                "dpdk.cores: CPU {core} does not exist, or this process may not use it"
            )));
        }
        let allowed = (0..CpuSet::MAX_CPU).filter(|cpu| allowed.is_set(*cpu));
        Ok(Self::split(wanted, &Vec::from_iter(allowed)))
    }

    fn split(wanted: &[usize], allowed: &[usize]) -> Self {
        let workers = match wanted {
            [] => Vec::from_iter(allowed.last().copied()),
            _ => wanted.to_vec(),
        };
        let mut control = allowed.to_vec();
        control.retain(|cpu| !workers.contains(cpu));
        if control.is_empty() {
            control = allowed.to_vec();
        }
        Self { workers, control }
    }

    /// Moves the threads that already run, such as those that wait for signals, off the workers'
    /// CPUs. One that ends meanwhile needs no moving.
    pub(crate) fn confine_threads(&self) {
        let mut control = CpuSet::new();
        self.control.iter().for_each(|&cpu| control.set(cpu));
        let threads = Host::at("/").names_in("/proc/self/task");
        for thread in threads
            .iter()
            .filter_map(|id| Pid::from_raw(id.parse().ok()?))
        {
            let _ = sched_setaffinity(Some(thread), &control);
        }
    }

    /// The value of `--lcores`. Lcore 0 is the calling thread, and every thread that it starts
    /// later inherits its CPUs. Worker n is lcore n + 1.
    pub(crate) fn lcores(&self) -> String {
        let control = Vec::from_iter(self.control.iter().map(usize::to_string)).join(",");
        let workers = self.workers.iter().zip(1..);
        let workers = String::from_iter(workers.map(|(cpu, lcore)| format!(",{lcore}@{cpu}")));
        format!("0@({control}){workers}")
    }
}

/// Tries it, because a CPU under `isolcpus` is usable though no inherited mask has it.
fn can_run_on(cpu: usize, current: &CpuSet) -> bool {
    if cpu >= CpuSet::MAX_CPU {
        return false;
    }
    let mut only = CpuSet::new();
    only.set(cpu);
    current.is_set(cpu)
        || sched_setaffinity(None, &only).is_ok() && sched_setaffinity(None, current).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_keeps_off_the_workers_cores() {
        assert_eq!(Cores::split(&[], &[0, 1, 5]).lcores(), "0@(0,1),1@5");
        assert_eq!(Cores::split(&[9, 0], &[0, 1]).lcores(), "0@(1),1@9,2@0");
    }

    #[test]
    fn one_cpu_is_shared() {
        assert_eq!(Cores::split(&[], &[3]).lcores(), "0@(3),1@3");
    }

    #[test]
    fn a_missing_cpu_is_named() {
        for cpu in [CpuSet::MAX_CPU - 1, usize::MAX] {
            let message = Cores::choose(&[cpu]).unwrap_err().to_string();
            assert!(message.contains(&format!("CPU {cpu} ")), "{message}");
        }
    }
}
