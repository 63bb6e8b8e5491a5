//! Whether there is memory for the packet buffers.

use std::collections::BTreeSet;

use super::{Findings, Host};
use crate::Plan;
use crate::devargs::Driver;
use crate::host::Capability;
use crate::placement::Node;

const SMALL_HUGEPAGE_KIB: u64 = 2048;

pub fn check(host: &Host, plan: &Plan, workers: &[usize], findings: &mut Findings) {
    let needed = plan.megabytes();
    if !plan.uses_hugepages() {
        return check_plain_memory(host, needed, findings);
    }
    let first_worker = workers.first().and_then(|&cpu| host.node_of_cpu(cpu));
    let devices = Vec::from_iter(plan.ports.iter().map(|port| port.devargs()));
    let nodes = devices.iter().map(|device| host.node_of_nic(device.name()));
    let nodes = BTreeSet::from_iter(nodes.map(|node| node.or(first_worker)));
    for &node in &nodes {
        check_hugepages(host, node, needed, findings);
    }
    if devices.iter().any(|device| device.driver() == Driver::Pci) {
        check_lock_limit(host, needed * nodes.len() as u64, findings);
    }
}

fn check_plain_memory(host: &Host, needed: u64, findings: &mut Findings) {
    let available = host.field("/proc/meminfo", "MemAvailable:");
    match available.and_then(|kib| kib.parse::<u64>().ok()) {
        Some(kib) if kib / 1024 < needed => {
            findings
                .problem(format!(
                    "buffers take {needed} MiB, and {} are free",
                    kib / 1024
                ))
                .advise("lower dpdk.buffers");
        }
        _ => findings.ok(format!("buffers take {needed} MiB, and need no hugepages")),
    }
}

fn check_hugepages(host: &Host, node: Node, needed: u64, findings: &mut Findings) {
    let (folder, place) = match node {
        Some(node) => (
            format!("/sys/devices/system/node/node{node}/hugepages"),
            format!(" on node {node}"),
        ),
        None => ("/sys/kernel/mm/hugepages".into(), String::new()),
    };
    let file = |kib: u64, name| format!("{folder}/hugepages-{kib}kB/{name}");
    let count = |kib, name| host.number::<u64>(&file(kib, name)).unwrap_or(0);
    let free_in = |kib| count(kib, "free_hugepages") * kib / 1024;
    let free = free_in(SMALL_HUGEPAGE_KIB) + free_in(1 << 20);
    let message = format!("{needed} MiB of hugepages are needed{place}, and {free} are free");
    if free >= needed {
        return findings.ok(message);
    }
    let more = ((needed - free) * 1024).div_ceil(SMALL_HUGEPAGE_KIB);
    let pages = count(SMALL_HUGEPAGE_KIB, "nr_hugepages") + more;
    let finding = findings.problem(message);
    finding.run(format!(
        "echo {pages} > {}",
        file(SMALL_HUGEPAGE_KIB, "nr_hugepages")
    ));
    if count(SMALL_HUGEPAGE_KIB, "nr_hugepages") > count(SMALL_HUGEPAGE_KIB, "free_hugepages") {
        finding.advise("some are in use: if by this same switch, there is nothing to do");
    }
}

/// A NIC reaches only memory that is locked.
fn check_lock_limit(host: &Host, needed: u64, findings: &mut Findings) {
    let limit = host.field("/proc/self/limits", "Max locked memory");
    if let Some(limit) = limit.and_then(|bytes| bytes.parse::<u64>().ok())
        && limit >> 20 < needed
        && !host.grants(Capability::IpcLock)
    {
        findings
            .problem(format!(
                "{needed} MiB must be locked, and this user may lock {}",
                limit >> 20
            ))
            .advise("run as root, or raise `ulimit -l` (LimitMEMLOCK under systemd)");
    }
}
