//! What the manual tells a user to run.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::switch::{BINARY, assert_all_accounted_for, named, number};
use crate::testbed::inside;

#[test]
fn testpmd_floods_the_switch() {
    let page = include_str!("../../docs/load-testing.md");
    let section = page.split_once("\n## testpmd\n").unwrap().1;
    let recipe = section
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("sh")
        .unwrap();
    // The testbed has sockets of its own, and ends whatever the recipe leaves running.
    inside(|| {
        let folder = TempDir::new().unwrap();
        let binaries = Path::new(BINARY).parent().unwrap().display();
        let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
        let mut shell = Command::new("bash");
        shell
            .args(["-ec", recipe])
            .env("PATH", path)
            .current_dir(&folder);
        let output = shell.output().unwrap();
        assert!(output.status.success(), "{output:?}");

        let report = std::fs::read(folder.path().join("report.json")).unwrap();
        let report: Value = serde_json::from_slice(&report).unwrap();
        assert_all_accounted_for(&report);
        let gold = named(&report["flows"], "gold");
        assert!(number(gold, "/stats/tx_packets") > 1000, "{gold:#}");
        assert_eq!(number(gold, "/stats/late"), 0);
    });
}

#[test]
fn the_lab_carries_a_ping_in_its_voice_flow() {
    inside(|| {
        let commands = "left ping -c 1 -W 30 192.0.2.2 >&2 && shiftplane flow show voice --json";
        let mut lab = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/lab"));
        lab.args(["--scheduler", "fmcf", "bash", "-c", commands]);
        let output = lab.env("SHIFTPLANE", BINARY).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let mut printed = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
        let voice: Value = printed.next().unwrap().unwrap();
        assert_eq!(number(&voice, "/stats/tx_packets"), 1);
    });
}

#[test]
fn the_judge_finds_no_miss_that_the_switch_does_not_count() {
    inside(|| {
        let mut soak = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/soak"));
        soak.args(["judged", "--seconds", "5"]);
        let output = soak.env("SHIFTPLANE", BINARY).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    });
}
