//! Stamps the commit and the DPDK version into `--version`.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let commit = commit().map_or(String::new(), |commit| format!("commit {commit}, "));
    let dpdk = output("pkg-config", &["--modversion", "libdpdk"]).unwrap_or("unknown".into());
    // Another release of DPDK removes this file.
    if let Some(folder) = output("pkg-config", &["--variable=libdir", "libdpdk"])
        && let Ok(library) = std::fs::canonicalize(format!("{folder}/librte_eal.so"))
    {
        println!("cargo::rerun-if-changed={}", library.display());
    }
    let version = env!("CARGO_PKG_VERSION");
    println!("cargo::rustc-env=SHIFTPLANE_VERSION={version} ({commit}DPDK {dpdk})");
}

/// None for a source archive, even one unpacked inside another repository.
fn commit() -> Option<String> {
    if !Path::new(".git").exists() {
        return None;
    }
    // HEAD's log grows with every commit and checkout.
    let log = output("git", &["rev-parse", "--git-path", "logs/HEAD"])?;
    if Path::new(&log).exists() {
        println!("cargo::rerun-if-changed={log}");
    }
    output("git", &["rev-parse", "--short=10", "HEAD"])
}

fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| text.trim().to_owned())
}
