//! The checks, on made-up hosts.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;
use crate::plan::tests::plan;

const NIC: &str = "sys/bus/pci/devices/0000:3b:00.0";

/// A two-node host that is ready for a NIC on node 1 and a worker on CPU 3.
struct Fake(TempDir);

impl Fake {
    fn ready() -> Self {
        Self(TempDir::new().unwrap())
            .with("sys/devices/system/cpu/online", "0-3")
            .with("sys/devices/system/cpu/isolated", "1,3")
            .with("sys/devices/system/cpu/cpu1/node0", "")
            .with("sys/devices/system/cpu/cpu3/node1", "")
            .with("sys/devices/system/node/node1/cpulist", "2-3")
            .with_hugepages(100)
            .with("sys/class/iommu/dmar0", "")
            .with("sys/kernel/iommu_groups/7/devices/0000:3b:00.0", "")
            .with(&format!("{NIC}/class"), "0x020000")
            .with(&format!("{NIC}/numa_node"), "1")
            .linking(&format!("{NIC}/driver"), "../drivers/vfio-pci")
            .linking(&format!("{NIC}/iommu_group"), "../iommu_groups/7")
    }

    fn cleared(&self, path: &str) -> PathBuf {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let _ = fs::remove_file(&path);
        path
    }

    fn with(self, path: &str, text: &str) -> Self {
        fs::write(self.cleared(path), format!("{text}\n")).unwrap();
        self
    }

    fn without(self, path: &str) -> Self {
        self.cleared(path);
        self
    }

    fn linking(self, path: &str, target: &str) -> Self {
        std::os::unix::fs::symlink(target, self.cleared(path)).unwrap();
        self
    }

    fn with_hugepages(self, pages: u32) -> Self {
        let folder = "sys/devices/system/node/node1/hugepages/hugepages-2048kB";
        self.with(&format!("{folder}/nr_hugepages"), &pages.to_string())
            .with(&format!("{folder}/free_hugepages"), &pages.to_string())
    }

    /// An Intel NIC, on a host whose DPDK has a folder of drivers.
    fn with_nic(self, device: &str) -> Self {
        self.with(&format!("{NIC}/vendor"), "0x8086")
            .with(&format!("{NIC}/device"), device)
            .with(
                "proc/self/maps",
                "0-1 r--p 0 0:0 1   /lib/librte_eal.so.23.0",
            )
            .with("lib/dpdk/pmds-23.0/librte_bus_pci.so.23.0", "")
    }

    fn with_driver(self, name: &str, device: u16) -> Self {
        let about =
            format!(r#"{{"name": "{name}", "pci_ids": [[32902, {device}, 65535, 65535]]}}"#);
        let file = format!("lib/dpdk/pmds-23.0/librte_{name}.so.23.0");
        self.with(&file, &format!("\0PMD_INFO_STRING= {about}\0"))
    }

    fn faults(&self, device: &str, workers: &[usize]) -> Vec<Finding> {
        let mut findings = examine_host(&Host::at(self.0.path()), &plan(&[device]), workers);
        findings.retain(|finding| finding.severity != Severity::Ok);
        findings
    }

    #[track_caller]
    fn assert_only(&self, severity: Severity, fix: &str) {
        assert_only(&self.faults("3b:00.0", &[3]), severity, fix);
    }
}

#[track_caller]
fn assert_only(faults: &[Finding], severity: Severity, fix: &str) {
    let [fault] = faults else {
        panic!("{faults:#?}")
    };
    let told = format!("{:?} {:?}", fault.advice, fault.commands);
    assert!(
        fault.severity == severity && told.contains(fix),
        "{fault:#?}"
    );
}

#[test]
fn a_ready_host_has_no_fault() {
    assert!(Fake::ready().faults("3b:00.0", &[3]).is_empty());
}

#[test]
fn hugepages_are_counted_on_the_nics_node() {
    let pages = plan(&["3b:00.0"]).megabytes().div_ceil(2) as u32;
    let fix = format!("echo {pages} > /sys/devices/system/node/node1/");
    Fake::ready()
        .with_hugepages(pages - 1)
        .assert_only(Severity::Problem, &fix);
    assert!(
        Fake::ready()
            .with_hugepages(pages)
            .faults("3b:00.0", &[3])
            .is_empty()
    );
}

#[test]
fn a_nic_that_the_kernel_drives_is_rebound_with_a_caution() {
    let host = Fake::ready()
        .linking(&format!("{NIC}/driver"), "ixgbe")
        .with(&format!("{NIC}/net/eno1"), "");
    host.assert_only(Severity::Problem, "driver/unbind");
    host.assert_only(Severity::Problem, "takes eno1");
}

#[test]
fn a_mellanox_nic_keeps_its_kernel_driver_and_needs_no_iommu() {
    let host = Fake::ready()
        .with(&format!("{NIC}/vendor"), "0x15b3")
        .without(&format!("{NIC}/iommu_group"));
    host.assert_only(Severity::Problem, "modprobe mlx5_core");
    let host = host.linking(&format!("{NIC}/driver"), "mlx5_core");
    assert!(host.faults("3b:00.0", &[3]).is_empty());
}

#[test]
fn a_nic_needs_its_dpdk_driver_and_that_drivers_firmware() {
    let host = Fake::ready().with_nic("0x1592");
    host.assert_only(Severity::Problem, "librte-meta-net");

    let host = host.with_driver("net_ice", 0x1592);
    let without_firmware = host.faults("3b:00.0", &[3]);
    assert_only(&without_firmware[..1], Severity::Problem, "linux-firmware");
    let host = host.with("lib/firmware/intel/ice/ddp/ice.pkg.zst", "");
    host.assert_only(Severity::Warning, "pause frames off");
}

#[test]
fn a_virtual_function_is_told_to_be_trusted() {
    let host = Fake::ready().with_driver("net_i40e", 0x1572);
    let host = host.with_driver("net_iavf", 0x154c).with_nic("0x1572");
    assert!(host.faults("3b:00.0", &[3]).is_empty());
    let host = host.with_nic("0x154c");
    host.assert_only(Severity::Warning, "trust on spoofchk off");
}

#[test]
fn a_missing_iommu_is_a_problem_unless_the_operator_chose_it() {
    let host = Fake::ready().without("sys/class/iommu/dmar0");
    host.assert_only(Severity::Problem, "intel_iommu=on");
    let host = host.with("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    host.assert_only(Severity::Warning, "intel_iommu=on");
}

#[test]
fn a_shared_iommu_group_is_a_problem() {
    Fake::ready()
        .with("sys/kernel/iommu_groups/7/devices/0000:3b:00.1", "")
        .linking("sys/bus/pci/devices/0000:3b:00.1/driver", "ixgbe")
        .assert_only(Severity::Problem, "whole group");
}

#[test]
fn a_low_lock_limit_binds_only_the_unprivileged() {
    let host = Fake::ready().with(
        "proc/self/limits",
        "Max locked memory  8388608  8388608  bytes",
    );
    host.assert_only(Severity::Problem, "ulimit -l");
    let host = host.with("proc/self/status", "CapEff:\t0000000000004000");
    assert!(host.faults("3b:00.0", &[3]).is_empty());
}

#[test]
fn poor_choices_of_cpu_are_named() {
    let cpus = "sys/devices/system/cpu";
    assert_only(
        &Fake::ready().faults("3b:00.0", &[1]),
        Severity::Warning,
        "CPUs 2-3",
    );
    assert_only(
        &Fake::ready().faults("net_null0", &[9]),
        Severity::Problem,
        "from 0-3",
    );
    let host = Fake::ready().with(&format!("{cpus}/cpu1/topology/thread_siblings_list"), "1,3");
    assert_only(
        &host.faults("net_null0", &[1, 3]),
        Severity::Warning,
        "core of its own",
    );
    let host = Fake::ready().with(&format!("{cpus}/isolated"), "");
    host.assert_only(Severity::Warning, "nohz_full=3");
    let host = Fake::ready().with(
        &format!("{cpus}/cpu3/cpufreq/scaling_governor"),
        "powersave",
    );
    host.assert_only(Severity::Warning, "echo performance");
}

#[test]
fn a_wrong_device_is_met_with_those_that_exist() {
    let host = Fake::ready()
        .with("proc/self/status", "CapEff:\t0000000000003000")
        .with(
            "proc/self/net/dev",
            "Inter-| Receive\n    lo: 0 0\n  eno2: 0 0",
        );
    for (device, fix) in [
        ("3c:00.0", "one of 0000:3b:00.0"),
        ("net_af_packet0,iface=eth9", "one of lo, eno2"),
        ("eno2", "net_af_packet0,iface="),
        ("net_pcap0,rx_pcap=/nonexistent.pcap", "rx_pcap"),
        ("net_tap0", "modprobe tun"),
        (
            "net_bonding0,mode=4,slave=0000:3b:00.0",
            "a port of its own",
        ),
    ] {
        assert_only(&host.faults(device, &[3]), Severity::Problem, fix);
    }
}
