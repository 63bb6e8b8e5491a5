//! Starting on this host: what goes wrong, and where the threads go.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::switch::{BINARY, Switch, cpus_of, run_command, take_the_workers_cpu, wait_until};

fn pair(device: &str) -> String {
    format!(
        "
ports:
  - {{name: lan, device: 'net_null7,no-rx=1', rate: 1Gbit, peer: wan}}
  - {{name: wan, device: '{device}', rate: 1Gbit}}
"
    )
}

fn refusal(config: &str) -> String {
    let folder = TempDir::new().unwrap();
    let output = run_command(folder.path(), config).output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_device_that_fails_is_named_with_its_port_and_cause() {
    for (device, cause) in [
        ("net_pcap0,rx_pcap=missing.pcap", "No such file"),
        ("eth1", "net_af_packet0,iface="),
        ("net_null7,size=64", "net_null7"),
        (
            "net_bonding0,mode=4",
            "bonds (net_bonding) are not supported",
        ),
        ("net_af_packet0,iface=lo,pairs=2", "`pairs` is not one of"),
    ] {
        let message = refusal(&pair(device));
        assert!(
            message.contains("wan") && message.contains(cause),
            "{message}"
        );
        assert_eq!(message.lines().count(), 1, "{message}");
    }
}

#[test]
fn a_cpu_that_is_not_there_is_named() {
    let message = refusal(&format!("dpdk: {{cores: [1023]}}{}", pair("net_null0")));
    assert!(message.contains("1023"), "{message}");
}

#[test]
fn a_virtual_device_has_no_rate_to_read() {
    let message = refusal(&pair("net_null0").replace("1Gbit}", "auto}"));
    assert!(message.contains("no link speed"), "{message}");
}

#[test]
fn instances_run_side_by_side() {
    let _cpu = take_the_workers_cpu();
    let switches = [(); 2].map(|()| Switch::start(&pair("net_null0")));
    for switch in switches {
        wait_until("it forwards", || {
            switch.count("lan", "/stats/tx_packets") > 0
        });
        switch.stop();
    }
}

#[test]
fn only_the_worker_runs_on_the_workers_cpu() {
    let _cpu = take_the_workers_cpu();
    let switch = Switch::start(&pair("net_null0,no-rx=1"));
    let ours = cpus_of("/proc/self".as_ref());
    let last = ours.last().unwrap();
    let threads = fs::read_dir(format!("/proc/{}/task", switch.pid())).unwrap();
    let threads = Vec::from_iter(threads.map(|thread| cpus_of(&thread.unwrap().path())));
    let on_last = threads.iter().filter(|cpus| cpus.contains(last)).count();
    let expected = if ours.len() > 1 { 1 } else { threads.len() };
    assert_eq!(on_last, expected, "{threads:?}");
    switch.stop();
}

#[test]
fn an_idle_worker_sleeps_only_if_told_to() {
    let _cpu = take_the_workers_cpu();
    let idle = pair("net_null0,no-rx=1");
    let sleeps = |switch: &Switch| {
        let mut threads = fs::read_dir(format!("/proc/{}/task", switch.pid())).unwrap();
        let status = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("status")).ok();
        let is_worker = |status: &String| status.lines().next().unwrap().contains("worker");
        let worker = threads
            .find_map(|thread| status(thread.ok()?).filter(is_worker))
            .unwrap();
        let mut lines = worker.lines();
        let count = lines.find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse::<u64>().unwrap()
    };
    let sleeper = Switch::start(&format!("dpdk: {{idle_sleep: 100us}}{idle}"));
    let spinner = Switch::start(&idle);
    let (sleeper_had, spinner_had) = (sleeps(&sleeper), sleeps(&spinner));
    wait_until("it has slept", || sleeps(&sleeper) > sleeper_had + 20);
    assert!(sleeps(&spinner) < spinner_had + 20);
}

#[test]
fn the_doctor_fails_only_a_config_that_cannot_run() {
    let folder = TempDir::new().unwrap();
    let config = folder.path().join("config.yaml");
    for (device, status, line) in [
        ("net_null0", 0, "ok       port wan: net_null0 is virtual"),
        ("ffff:ff:1f.7", 1, "PROBLEM  port wan: there is no NIC"),
    ] {
        fs::write(&config, pair(device)).unwrap();
        let output = Command::new(BINARY)
            .arg("doctor")
            .arg(&config)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        assert!(
            String::from_utf8_lossy(&output.stdout).contains(line),
            "{output:?}"
        );
    }
}
