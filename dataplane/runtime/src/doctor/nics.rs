//! Whether DPDK can take a PCI device.

use rustix::fs::{Access, access};

use super::{Findings, Host};

const DEVICES: &str = "/sys/bus/pci/devices";
/// Its NICs are driven through their kernel driver.
const MELLANOX: &str = "0x15b3";
/// Drivers that may share an IOMMU group with a device under vfio.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pcieport", "pci-stub"];

pub fn check(host: &Host, address: &str, workers: &[usize], findings: &mut Findings) {
    let is_nic = |address: &str| {
        let class = host.text(&format!("{DEVICES}/{address}/class"));
        class.is_some_and(|class| class.starts_with("0x02"))
    };
    if !is_nic(address) {
        let mut nics = host.names_in(DEVICES);
        nics.retain(|address| is_nic(address));
        let advice = match nics.is_empty() {
            true => {
                "this host has none; try a virtual device such as net_af_packet0,iface=eth1".into()
            }
            false => format!("set `device` to one of {}", nics.join(", ")),
        };
        findings
            .problem(format!("there is no NIC at {address}"))
            .advise(advice);
        return;
    }
    check_binding(host, address, findings);
    check_node(host, address, workers, findings);
}

fn driver_of(host: &Host, address: &str) -> Option<String> {
    host.link(&format!("{DEVICES}/{address}/driver"))
}

fn check_binding(host: &Host, address: &str, findings: &mut Findings) {
    let driver = driver_of(host, address);
    let is_mellanox =
        host.text(&format!("{DEVICES}/{address}/vendor")).as_deref() == Some(MELLANOX);
    let wanted = if is_mellanox { "mlx5_core" } else { "vfio-pci" };
    match driver.as_deref() {
        Some(driver) if driver == wanted || driver == "mlx4_core" => {
            findings.ok(format!("{address} is bound to {driver}"));
        }
        Some(driver @ ("igb_uio" | "uio_pci_generic")) if !is_mellanox => {
            findings
                .warning(format!(
                    "{address} is bound to {driver}, which lets it reach all memory"
                ))
                .advise("use vfio-pci if the host has an IOMMU");
            return;
        }
        _ => rebind(host, address, wanted, findings),
    }
    if !is_mellanox {
        check_iommu(host, address, findings);
    }
}

fn rebind(host: &Host, address: &str, wanted: &str, findings: &mut Findings) {
    let driver = driver_of(host, address);
    let now = driver.as_deref().unwrap_or("no driver");
    let finding = findings.problem(format!("{address} is bound to {now}, and needs {wanted}"));
    let interfaces = host.names_in(&format!("{DEVICES}/{address}/net"));
    if !interfaces.is_empty() {
        let names = interfaces.join(" and ");
        finding.advise(format!("this takes {names} from the kernel: be sure that nothing, such as your own login, uses it"));
    }
    finding.run(format!("modprobe {wanted}"));
    finding.run(format!(
        "echo {wanted} > {DEVICES}/{address}/driver_override"
    ));
    if driver.is_some() {
        finding.run(format!(
            "echo {address} > {DEVICES}/{address}/driver/unbind"
        ));
    }
    finding.run(format!("echo {address} > /sys/bus/pci/drivers_probe"));
}

fn check_iommu(host: &Host, address: &str, findings: &mut Findings) {
    let unsafe_mode = host.text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode");
    let turn_on = "turn on VT-d or AMD-Vi in the firmware, add `intel_iommu=on iommu=pt` to the \
                   kernel's command line, and reboot";
    let group = host.link(&format!("{DEVICES}/{address}/iommu_group"));
    let group = group.filter(|_| !host.names_in("/sys/class/iommu").is_empty());
    let Some(group) = group else {
        match unsafe_mode.as_deref() {
            Some("Y") => findings.warning(format!("with no IOMMU, {address} can reach all memory")),
            _ => findings.problem(format!("no IOMMU covers {address}")),
        }
        .advise(turn_on);
        return;
    };
    let blocks = |other: &String| {
        let driver = driver_of(host, other).filter(|_| other != address);
        driver.is_some_and(|driver| !HARMLESS_DRIVERS.contains(&driver.as_str()))
    };
    let mut others = host.names_in(&format!("/sys/kernel/iommu_groups/{group}/devices"));
    others.retain(blocks);
    let file = format!("/dev/vfio/{group}");
    if !others.is_empty() {
        findings
            .problem(format!(
                "the kernel still drives {}, in {address}'s IOMMU group",
                others.join(", ")
            ))
            .advise("bind the whole group to vfio-pci, or move the NIC to another slot");
    } else if access(host.path(&file), Access::READ_OK | Access::WRITE_OK)
        == Err(rustix::io::Errno::ACCESS)
    {
        findings
            .problem(format!("this user may not open {file}"))
            .run(format!(
                "chown {} {file}",
                rustix::process::geteuid().as_raw()
            ));
    } else {
        findings.ok(format!("{address} is in IOMMU group {group}"));
    }
}

fn check_node(host: &Host, address: &str, workers: &[usize], findings: &mut Findings) {
    let Some(node) = host.node_of_nic(address) else {
        return;
    };
    if workers
        .iter()
        .any(|&cpu| host.node_of_cpu(cpu) == Some(node))
    {
        return findings.ok(format!("{address} has a worker on its NUMA node, {node}"));
    }
    let cpus = host.text(&format!("/sys/devices/system/node/node{node}/cpulist"));
    findings
        .warning(format!(
            "{address} is on NUMA node {node}, which has no worker"
        ))
        .advise(format!(
            "put one of CPUs {} in dpdk.cores",
            cpus.unwrap_or_default()
        ));
}
