//! Whether DPDK has a driver for a NIC, and what that driver needs.

use std::collections::BTreeSet;
use std::fs;

use serde::Deserialize;

use super::{Findings, Host};
use crate::nic::{self, Family};
use crate::{Plan, PortPlan};

/// Each driver describes itself in its library, in JSON after these words.
const MARKER: &[u8] = b"PMD_INFO_STRING= ";

#[derive(Deserialize)]
struct Description {
    name: String,
    /// Vendor, device, and the subsystem's two.
    #[serde(default)]
    pci_ids: Vec<[u16; 4]>,
}

pub fn check(host: &Host, plan: &Plan, port: &PortPlan, findings: &mut Findings) {
    let address = port.devargs().name().to_owned();
    let id = |file| {
        let text = host.text(&format!("/sys/bus/pci/devices/{address}/{file}"))?;
        u16::from_str_radix(text.strip_prefix("0x")?, 16).ok()
    };
    let (Some(vendor), Some(device), Some(folder)) = (id("vendor"), id("device"), folder(host))
    else {
        return;
    };
    let Some(driver) = driver_for(host, &folder, [vendor, device]) else {
        // `-d` loads drivers from elsewhere.
        if !plan.gives(&["-d"]) {
            findings
                .problem(format!(
                    "no driver in {folder} knows {address}, a {vendor:04x}:{device:04x}"
                ))
                .advise("on Debian and Ubuntu, librte-meta-net installs every NIC's driver");
        }
        return;
    };
    findings.ok(format!("DPDK drives {address} with {driver}"));
    let family = Family::of(&driver);
    if let Some(file) = family.firmware.filter(|file| !has_firmware(host, file)) {
        let finding = match port.devargs().value("safe-mode-support") {
            Some("1") => findings.warning(format!("without {file}, {driver} has no RSS")),
            _ => findings.problem(format!("{driver} needs /lib/firmware/{file}")),
        };
        finding.advise("install linux-firmware; on Debian it is among the non-free firmware");
    }
    for (caution, remedy) in nic::cautions(&family, port) {
        findings.warning(caution).advise(remedy);
    }
}

/// Where the DPDK that this process has loaded keeps its drivers.
fn folder(host: &Host) -> Option<String> {
    let maps = host.text("/proc/self/maps")?;
    let mut files = maps.split_whitespace();
    let (libraries, version) = files.find_map(|file| file.split_once("/librte_eal.so."))?;
    let folder = format!("{libraries}/dpdk/pmds-{version}");
    host.path(&folder).is_dir().then_some(folder)
}

fn driver_for(host: &Host, folder: &str, id: [u16; 2]) -> Option<String> {
    let mut names = host.names_in(folder);
    names.retain(|name| name.starts_with("librte_net_"));
    let resolve = |name| fs::canonicalize(host.path(folder).join(name));
    let libraries = BTreeSet::from_iter(names.iter().flat_map(resolve));
    libraries.iter().flat_map(fs::read).find_map(|library| {
        let describe = |at: usize| {
            let mut json = serde_json::Deserializer::from_slice(&library[at + MARKER.len()..]);
            Description::deserialize(&mut json).ok()
        };
        let mut drivers = memchr::memmem::find_iter(&library, MARKER).filter_map(describe);
        // ice's DCF shares iavf's ids, and is used only when asked for.
        let fits = |driver: &Description| {
            driver.name != "net_ice_dcf" && driver.pci_ids.iter().any(|ids| ids[..2] == id)
        };
        drivers.find(fits).map(|driver| driver.name)
    })
}

fn has_firmware(host: &Host, file: &str) -> bool {
    ["/lib/firmware", "/lib/firmware/updates"]
        .iter()
        .any(|folder| {
            let exists = |ending| host.path(&format!("{folder}/{file}{ending}")).exists();
            ["", ".xz", ".zst"].into_iter().any(exists)
        })
}
