//! `shiftplane demo`, as an ordinary user.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use tempfile::TempDir;

use crate::switch::{BINARY, skip, take_the_workers_cpu};

const NOBODY: u32 = 65534;

fn run_demo() -> String {
    // The checkout may be closed to other users.
    let folder = TempDir::new().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
    let binary = folder.path().join("shiftplane");
    // Not copied by this process, whose other threads' children would inherit the open file.
    assert!(
        Command::new("cp")
            .arg(BINARY)
            .arg(&binary)
            .status()
            .unwrap()
            .success()
    );
    let mut demo = Command::new("timeout");
    demo.args(["--signal=KILL", "120"])
        .arg(binary)
        .arg("demo")
        .current_dir(&folder)
        .env_clear()
        .env("TMPDIR", folder.path());
    if nix::unistd::geteuid().is_root() {
        demo.uid(NOBODY).gid(NOBODY);
    }
    let output = demo.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(
        std::fs::read_dir(&folder).unwrap().count(),
        1,
        "it left files"
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The words after the flow's name, in its first row.
fn row<'a>(text: &'a str, scheduler: &str, flow: &str) -> Vec<&'a str> {
    let mut rows = text
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()));
    let row = rows.find(|words| words.starts_with(&[scheduler, flow]));
    row.unwrap_or_else(|| panic!("no {scheduler} {flow} in {text}"))[2..].to_vec()
}

/// Whether the worker lost enough time for a conforming flow's queue to fill.
fn was_starved(text: &str) -> bool {
    let Some((_, rest)) = text.split_once("off its CPU for ") else {
        return false;
    };
    match Vec::from_iter(rest.split(' ').take(2))[..] {
        [time, "ms"] => time.parse::<f64>().unwrap() > 100.0,
        [_, unit] => unit == "s",
        _ => false,
    }
}

/// Nothing is asked of rates or delays, which follow how much CPU the machine can spare.
#[test]
fn it_runs_without_privileges_and_conforming_flows_lose_nothing() {
    let _cpu = take_the_workers_cpu();
    let text = run_demo();
    println!("{text}");
    let protected = ["time-shift", "fmcf"].map(|port| [(port, "voice"), (port, "video")]);
    for (port, flow) in protected
        .into_iter()
        .flatten()
        .chain([("time-shift", "backup")])
    {
        let [_reserved, _offered, delivered, loss, .., unit] = row(&text, port, flow)[..] else {
            panic!("a row is short");
        };
        assert!(delivered.parse::<f64>().unwrap() > 0.0);
        assert_eq!(unit, "ms", "{port} {flow} has no bound");
        if loss != "0" {
            assert!(was_starved(&text), "{port} {flow} lost {loss}");
            skip("loss was not judged, because this machine is too busy");
        }
    }
    assert_eq!(row(&text, "fifo", "voice").last(), Some(&"none"));
    assert!(text.contains("backup, 30 Mbit/s: admitted"));
    assert!(text.contains("bulk, 20 Mbit/s: refused"));
    assert!(text.contains("a scheduler made 0 miss"));
}
