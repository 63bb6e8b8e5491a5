//! What the kernel tells through /sys and /proc.

use std::fs;
use std::path::PathBuf;
use std::str::FromStr;

use crate::placement::Node;

#[derive(Clone, Copy)]
pub enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
}

/// A file system to read. Whatever cannot be read is `None` or empty.
pub struct Host {
    root: PathBuf,
}

impl Host {
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }

    pub fn text(&self, path: &str) -> Option<String> {
        Some(fs::read_to_string(self.path(path)).ok()?.trim().to_owned())
    }

    pub fn number<T: FromStr>(&self, path: &str) -> Option<T> {
        self.text(path)?.parse().ok()
    }

    /// The first word after `label`, on the first line that starts with it.
    pub fn field(&self, path: &str, label: &str) -> Option<String> {
        let text = self.text(path)?;
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next().map(String::from)
    }

    /// The last part of where a symbolic link points.
    pub fn link(&self, path: &str) -> Option<String> {
        let target = fs::read_link(self.path(path)).ok()?;
        Some(target.file_name()?.to_str()?.to_owned())
    }

    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten();
        let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let mut names = Vec::from_iter(names);
        names.sort();
        names
    }

    /// Reads a list such as `0-3,8`.
    pub fn cpus(&self, path: &str) -> Vec<usize> {
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        };
        let list = self.text(path).unwrap_or_default();
        list.split(',').filter_map(range).flatten().collect()
    }

    pub fn node_of_cpu(&self, cpu: usize) -> Node {
        let names = self.names_in(&format!("/sys/devices/system/cpu/cpu{cpu}"));
        (names.iter()).find_map(|name| name.strip_prefix("node")?.parse().ok())
    }

    pub fn node_of_nic(&self, address: &str) -> Node {
        self.number(&format!("/sys/bus/pci/devices/{address}/numa_node"))
    }

    pub fn grants(&self, capability: Capability) -> bool {
        let held = self.field("/proc/self/status", "CapEff:");
        let held = held.and_then(|hex| u64::from_str_radix(&hex, 16).ok());
        held.is_some_and(|held| held >> capability as u32 & 1 == 1)
    }
}
