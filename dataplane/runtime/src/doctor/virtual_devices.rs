//! Whether a virtual device has what it stands on.

use std::process::Command;

use super::{Findings, Host};
use crate::devargs::{Devargs, Driver};
use crate::host::Capability;

pub fn check(host: &Host, device: &Devargs, findings: &mut Findings) {
    if let Some((cause, remedy)) = device.refusal() {
        findings.problem(cause).advise(remedy);
    }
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
            if device.driver() == Driver::AfXdp {
                needs(Capability::NetAdmin, "CAP_NET_ADMIN");
            }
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
            for key in ["iface", "rx_iface", "rx_iface_in"] {
                (device.values(key)).for_each(|name| check_interface(host, name, findings));
            }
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
    if findings.all.len() == before && device.refusal().is_none() {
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
    if ethtool("--driver", name).contains("driver: veth\n") {
        findings
            .warning(format!(
                "{name} is a veth: with Linux's default offloads at its other end, ping crosses \
                 but TCP and UDP do not"
            ))
            .advise("at that end, run `ethtool -K PEER tx off tso off gso off`, if you have not");
    }
    if ethtool("--show-offload", name).contains("receive-offload: on") {
        findings
            .warning(format!(
                "{name} merges frames, which are then dropped as oversize"
            ))
            .run(format!("ethtool --offload {quoted} gro off lro off"));
    }
}

/// Empty if there is no ethtool to ask.
fn ethtool(question: &str, interface: &str) -> String {
    let ask = |program| Command::new(program).args([question, interface]).output();
    let answer = ask("ethtool").or_else(|_| ask("/usr/sbin/ethtool"));
    let printed = answer.map(|answer| answer.stdout).unwrap_or_default();
    String::from_utf8_lossy(&printed).into_owned()
}
