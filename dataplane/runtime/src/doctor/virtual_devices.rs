//! Whether a virtual device has what it stands on.

use std::process::Command;

use super::{Findings, Host};
use crate::devargs::{Devargs, Driver};
use crate::host::Capability;

pub fn check(host: &Host, device: &Devargs, findings: &mut Findings) {
    let before = findings.all.len();
    let mut needs = |capability, name| {
        if !host.grants(capability) {
            findings
                .problem(format!("{} needs {name}", device.name()))
                .advise(format!(
                    "run as root, or grant {name} (AmbientCapabilities under systemd)"
                ));
        }
    };
    match device.driver() {
        Driver::AfPacket | Driver::AfXdp => {
            needs(Capability::NetRaw, "CAP_NET_RAW");
            needs(Capability::NetAdmin, "CAP_NET_ADMIN");
            check_interface(host, device.value("iface").unwrap_or_default(), findings);
        }
        Driver::Tap => {
            needs(Capability::NetAdmin, "CAP_NET_ADMIN");
            if !host.path("/dev/net/tun").exists() {
                findings
                    .problem("there is no /dev/net/tun")
                    .run("modprobe tun");
            }
        }
        Driver::Pcap => {
            for capture in device.values("rx_pcap") {
                if let Err(error) = std::fs::metadata(capture) {
                    findings
                        .problem(format!("cannot read {capture}: {error}"))
                        .advise("correct rx_pcap, which is relative to the working directory");
                }
            }
        }
        Driver::Other
            if !device.name().starts_with("net_") && !device.name().starts_with("eth_") =>
        {
            findings
                .problem(format!("`{}` is not a DPDK device", device.name()))
                .advise("give a PCI address, or arguments such as net_af_packet0,iface=eth1");
        }
        _ => {}
    }
    if findings.all.len() == before {
        findings.ok(format!(
            "{} is virtual, and needs no binding",
            device.name()
        ));
    }
}

fn check_interface(host: &Host, name: &str, findings: &mut Findings) {
    // Unlike /sys, this follows the process into a network namespace.
    let table = host.text("/proc/self/net/dev").unwrap_or_default();
    let known = Vec::from_iter(
        table
            .lines()
            .filter_map(|line| Some(line.split_once(':')?.0.trim())),
    );
    let (true, Ok(quoted)) = (known.contains(&name), shlex::try_quote(name)) else {
        findings
            .problem(format!("there is no interface `{name}`"))
            .advise(format!("set iface to one of {}", known.join(", ")));
        return;
    };
    if merges_frames(name) {
        findings
            .warning(format!(
                "{name} merges frames, which are then dropped as oversize"
            ))
            .run(format!("ethtool --offload {quoted} gro off lro off"));
    }
}

/// False if there is no ethtool to ask.
fn merges_frames(interface: &str) -> bool {
    let ask = |program| {
        Command::new(program)
            .args(["--show-offload", interface])
            .output()
    };
    let answer = ask("ethtool").or_else(|_| ask("/usr/sbin/ethtool"));
    answer
        .is_ok_and(|answer| String::from_utf8_lossy(&answer.stdout).contains("receive-offload: on"))
}
