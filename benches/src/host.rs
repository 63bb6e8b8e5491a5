//! The machine that a benchmark runs on.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use dpdk::Eal;

/// A field of a file in /proc, up to its unit.
pub fn proc_field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(
        line.trim_start_matches([':', ' ', '\t'])
            .trim_end_matches(" kB")
            .into(),
    )
}

/// The first and the last CPU that this process may use.
pub fn cpus() -> [String; 2] {
    let list = proc_field("/proc/self/status", "Cpus_allowed_list").unwrap_or_default();
    let mut numbers = list.split([',', '-']);
    let first = numbers.next().unwrap_or("0");
    [first, numbers.next_back().unwrap_or(first)].map(String::from)
}

/// Starts DPDK on one CPU. It takes hugepages if enough are free, and tells whether it did.
pub fn start_dpdk(cpu: &str, megabytes: u64) -> Result<(Eal, bool)> {
    let number = |name| proc_field("/proc/meminfo", name)?.parse::<u64>().ok();
    let free = number("HugePages_Free").zip(number("Hugepagesize"));
    let huge = free.is_some_and(|(pages, kilobytes)| pages * kilobytes >= megabytes << 10);
    let memory = match huge {
        true => "--in-memory".into(),
        false => format!("--no-huge --no-shconf -m {megabytes}"),
    };
    let line = format!("--lcores 0@{cpu} --no-pci --no-telemetry --log-level=error {memory}");
    Ok((Eal::init(&Vec::from_iter(line.split(' ')))?, huge))
}

/// Cargo runs a benchmark in its package's folder, but a user's path is from the shell's.
pub fn from_invocation(path: &Path) -> PathBuf {
    std::env::var_os("PWD").map_or(path.into(), |folder| Path::new(&folder).join(path))
}
