//! The manual's examples run as written, and print what it shows.

use std::path::Path;
use std::process::Command;

use crate::rig::{Rig, in_repository};

/// A block fenced as `yaml NAME` or `csv NAME` is a file, `sh` is run, and `text output` is the
/// start of something that was printed.
fn follow(page: &str) {
    let rig = Rig::new("");
    let configs = concat!(env!("CARGO_MANIFEST_DIR"), "/configs");
    std::os::unix::fs::symlink(configs, rig.path("configs")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_shiftplane")).parent();
    let path = std::env::var("PATH").unwrap();
    let path = format!("{}:{path}", binaries.unwrap().display());

    let mut printed = String::new();
    for block in in_repository(page).split("```").skip(1).step_by(2) {
        let (fence, text) = block.split_once('\n').unwrap();
        match fence.split_once(' ').unwrap_or((fence, "")) {
            // tests/traffic has the running switches.
            ("sh", _) if text.contains("shiftplane run") => {}
            ("sh", _) => {
                let mut shell = Command::new("bash");
                shell.args(["-ec", text]).env("PATH", &path);
                let output = shell.current_dir(rig.path("")).output().unwrap();
                assert!(output.status.success(), "{text}{output:?}");
                printed += std::str::from_utf8(&output.stdout).unwrap();
            }
            ("text", "output") => assert!(printed.contains(text), "{text}is not in\n{printed}"),
            (_, "") => {}
            (_, name) => _ = rig.write(name, text),
        }
    }
    assert!(!printed.is_empty(), "{page} runs nothing");
}

#[test]
fn the_simulator_page() {
    follow("docs/simulator.md");
}

#[test]
fn the_schedulers_page() {
    follow("docs/schedulers.md");
}

#[test]
fn the_paths_page() {
    follow("docs/paths.md");
}
