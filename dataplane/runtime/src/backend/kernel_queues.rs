//! The kernel's queues under tap and af_xdp devices, whose losses the drivers do not report.

use std::collections::BTreeSet;
use std::fs;
use std::os::fd::RawFd;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    /// A file that is open on a tap, and the interface's name, which the kernel may have chosen.
    Tap(RawFd, String),
    Xdp(RawFd),
}

/// Those of one device. They can be read for as long as it is open.
pub(crate) struct KernelQueues(Vec<(Source, u64)>);

impl KernelQueues {
    /// Calls `start`, and also returns the queues that it opened.
    pub fn opened_by<T>(start: impl FnOnce() -> T) -> (T, Self) {
        let before = open_sources();
        let started = start();
        let mut opened = Vec::from_iter(
            open_sources()
                .into_iter()
                .filter(|each| !before.contains(each)),
        );
        // A tap has one count for all of its files.
        opened.dedup_by(|a, b| matches!((a, b), (Source::Tap(_, a), Source::Tap(_, b)) if a == b));
        let mut queues = Self(opened.into_iter().map(|source| (source, 0)).collect());
        // A tap may be older than the switch.
        queues.take_drops();
        (started, queues)
    }

    /// Frames lost since the last call.
    pub fn take_drops(&mut self) -> u64 {
        let take = |(source, last): &mut (Source, u64)| {
            let now = match source {
                Source::Tap(_, interface) => transmit_drops(interface),
                Source::Xdp(socket) => dpdk::xdp_drops(*socket),
            }?;
            Some(now.saturating_sub(std::mem::replace(last, now)))
        };
        self.0.iter_mut().filter_map(take).sum()
    }
}

fn open_sources() -> BTreeSet<Source> {
    let source = |file: fs::DirEntry| {
        let fd = file.file_name().to_str()?.parse().ok()?;
        let about = fs::read_to_string(file.path()).ok()?;
        match about.lines().find_map(|line| line.strip_prefix("iff:")) {
            Some(interface) => Some(Source::Tap(fd, interface.trim().into())),
            None => dpdk::xdp_drops(fd).map(|_| Source::Xdp(fd)),
        }
    };
    let files = fs::read_dir("/proc/self/fdinfo").into_iter().flatten();
    files.flatten().filter_map(source).collect()
}

/// What the switch receives from a tap, the kernel transmits. Unlike sysfs, this file is always
/// that of the process's own network namespace.
fn transmit_drops(interface: &str) -> Option<u64> {
    const COLUMN: usize = 11;
    let table = fs::read_to_string("/proc/self/net/dev").ok()?;
    let mut rows = table.lines().filter_map(|row| row.split_once(':'));
    let (_, counts) = rows.find(|(name, _)| name.trim() == interface)?;
    counts.split_whitespace().nth(COLUMN)?.parse().ok()
}
