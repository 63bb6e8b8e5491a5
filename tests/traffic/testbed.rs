//! Moves a test into the private network that `scripts/testbed` makes.

use std::fs::File;
use std::process::Command;

use nix::sched::{CloneFlags, setns};

use crate::switch::{skip, take_the_workers_cpu};

const NO_NAMESPACES: i32 = 77;

/// Starts this test again inside a testbed, and runs `body` there.
pub fn inside(body: impl FnOnce()) {
    if std::env::var_os("SHIFTPLANE_TESTBED").is_some() {
        return body();
    }
    let _cpu = take_the_workers_cpu();
    let thread = std::thread::current();
    let test = thread.name().expect("the harness names it after the test");
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/testbed"))
        .arg(std::env::current_exe().unwrap())
        .args([test, "--exact", "--nocapture"])
        .output()
        .unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|out| String::from_utf8_lossy(out));
    if output.status.code() == Some(NO_NAMESPACES) {
        return skip(stderr.trim());
    }
    assert!(stdout.contains(" 1 passed"), "{stdout}{stderr}");
    for line in stderr.lines() {
        match line.strip_prefix(&format!("SKIPPED {test}: ")) {
            Some(why) => skip(why),
            None => println!("{line}"),
        }
    }
}

/// Calls `make` on the host `left` or `right`. A socket stays on the host that made it.
pub fn on_host<T: Send>(host: &str, make: impl FnOnce() -> T + Send) -> T {
    let namespace = File::open(format!("/run/netns/{host}")).unwrap();
    let enter = || {
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        make()
    };
    std::thread::scope(|scope| scope.spawn(enter).join().unwrap())
}

/// Runs a command line, which must succeed.
pub fn shell(line: &str) {
    let output = Command::new("sh").args(["-ec", line]).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
}

/// If not, says that the test is skipped.
pub fn may_load_xdp() -> bool {
    let users = std::fs::read_to_string("/proc/self/uid_map").unwrap();
    let is_real_root = users.contains(&u32::MAX.to_string());
    if !is_real_root {
        skip("only the machine's own root may load an XDP program");
    }
    is_real_root
}
