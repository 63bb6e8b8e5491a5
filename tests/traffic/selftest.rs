//! `shiftplane selftest`, over memif. A faulty cable is a second switch between the two ports.

use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use crate::switch::{BINARY, Switch, number, take_the_workers_cpu};

fn memif(name: &str, role: &str, id: u8) -> String {
    let socket = format!("shiftplane-selftest-{}", std::process::id());
    format!("net_memif_{name},role={role},id={id},socket={socket}")
}

fn selftest([a, b]: [String; 2], arguments: &str) -> Output {
    let folder = TempDir::new().unwrap();
    let config = format!(
        "
dpdk: {{buffers: 8192}}
ports:
  - {{name: a, device: '{a}', rate: 10Mbit}}
  - {{name: b, device: '{b}', rate: 10Mbit, scheduler: fmcf}}
  - {{name: unnamed, device: 'net_pcap0,tx_pcap=touched.pcap', rate: 1Gbit}}
"
    );
    std::fs::write(folder.path().join("config.yaml"), config).unwrap();
    let mut command = Command::new(BINARY);
    command.args(["selftest", "config.yaml", "--json"]);
    command.args(arguments.split_whitespace());
    let output = command.current_dir(&folder).output().unwrap();
    assert!(!folder.path().join("touched.pcap").exists());
    output
}

/// The checks from `a` to `b`.
fn checks(output: &Output) -> impl Fn(&str) -> Value + use<> {
    let report: Value = serde_json::from_slice(&output.stdout).expect("a report");
    assert_eq!(report["passed"], output.status.success());
    move |name| {
        let mut checks = report["checks"].as_array().unwrap().iter();
        let check = checks.find(|check| check["check"] == name && check["from"] == "a");
        check.unwrap_or_else(|| panic!("{report:#}")).clone()
    }
}

#[test]
fn a_sound_cable_passes() {
    let _cpu = take_the_workers_cpu();
    let ends = [memif("a", "server", 0), memif("b", "client", 0)];
    // The allowance is for this machine's pauses.
    let output = selftest(ends, "--ports a b --duration 500ms --path-delay 1s");
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{printed} {output:?}");
    let check = checks(&output);
    assert!((1..=10_000_000).contains(&number(&check("rate"), "/figures/rate_bps")));
    // Four frames of 224 bytes at 1 Mbit/s, and a little more.
    let bound = number(&check("delay"), "/figures/delay_bound_ns");
    assert!((7_168_000..25_000_000).contains(&bound), "{bound}");
    assert!(number(&check("delay"), "/figures/delay_ns") > 0);
}

#[test]
fn a_slow_cable_that_takes_no_long_tagged_frame_fails() {
    let _cpu = take_the_workers_cpu();
    let (near, far) = (memif("near", "server", 0), memif("far", "server", 1));
    let keys = "scheduler: fifo, best_effort_aqm: false, max_frame: 1518";
    let cable = Switch::start(&format!(
        "
dpdk: {{idle_sleep: 200us, buffers: 8192}}
ports:
  - {{name: near, device: '{near}', rate: 1Gbit, peer: far, {keys}}}
  - {{name: far, device: '{far}', rate: 300kbit, {keys}}}
"
    ));
    let ends = [memif("a", "client", 0), memif("b", "client", 1)];
    let output = selftest(ends, "--ports a b --duration 200ms");
    assert_eq!(output.status.code(), Some(1));
    let check = checks(&output);
    for name in ["tags", "rate", "delay"] {
        assert_eq!(check(name)["passed"], false, "{:#}", check(name));
    }
    let lost = check("tags")["figures"]["lost"].to_string();
    assert!(lost.contains("802.1ad at 1522 bytes"), "{lost}");
    cable.stop();
}

#[test]
fn nothing_starts_unless_two_ports_are_named() {
    for (arguments, cause) in [
        ("", "--ports"),
        ("--ports a", "2 values"),
        ("--ports a a", "two different"),
        ("--ports a c", "only a, b, unnamed"),
    ] {
        let ends = [0, 1].map(|id| format!("net_pcap_{id},tx_pcap=touched.pcap"));
        let output = selftest(ends, arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && message.contains(cause),
            "{message}"
        );
    }
}
