//! Finds DPDK, compiles the C shims and generates their bindings.

use std::path::PathBuf;
use std::process::{Command, exit};
use std::{env, panic};

const OLDEST_DPDK: &str = "22.11";

fn main() {
    println!("cargo::rerun-if-changed=shim");
    let flags = compiler_flags().unwrap_or_else(|| missing("DPDK's development files"));

    println!("cargo::metadata=cflags={}", flags.join(" "));
    if let Some(library) = versioned_library() {
        println!("cargo::rerun-if-changed={}", library.display());
    }

    let mut shims = cc::Build::new();
    for flag in &flags {
        shims.flag(flag);
    }
    // Optimised in every profile: DPDK's inline functions are the packet path.
    shims
        .files(["eal", "events", "mbuf", "memif", "port"].map(|name| format!("shim/{name}.c")))
        .opt_level(3)
        .compile("dpdk_shim");

    // After the shims, because the linker drops a library that nothing before it needs.
    pkg_config::Config::new()
        .atleast_version(OLDEST_DPDK)
        .probe("libdpdk")
        .unwrap_or_else(|_| missing(&format!("DPDK {OLDEST_DPDK} or later")));

    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    // bindgen reports a missing libclang by panicking.
    panic::catch_unwind(|| bindings(&flags))
        .unwrap_or_else(|_| missing("a working libclang"))
        .write_to_file(out.join("bindings.rs"))
        .expect("OUT_DIR is writable");
}

/// The flags decide the mbuf's layout, so cc and bindgen both get them all. The pkg-config crate
/// would leave out `-include` and `-march`.
fn compiler_flags() -> Option<Vec<String>> {
    let program = env::var_os("PKG_CONFIG").unwrap_or("pkg-config".into());
    let output = Command::new(program)
        .args(["--cflags", "libdpdk"])
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    let flags = String::from_utf8(output.stdout).ok()?;
    Some(flags.split_whitespace().map(String::from).collect())
}

/// Another release of DPDK removes this file. Its headers' times say nothing, as a package sets them.
fn versioned_library() -> Option<PathBuf> {
    let folder = pkg_config::get_variable("libdpdk", "libdir").ok()?;
    std::fs::canonicalize(format!("{folder}/librte_eal.so")).ok()
}

fn bindings(flags: &[String]) -> bindgen::Bindings {
    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(flags)
        .allowlist_item("(shim|SHIM)_.*")
        .allowlist_function("rte_eal_(alarm_set|init|wait_lcore)")
        .allowlist_function("rte_(dev_probe|strerror)")
        .allowlist_function("rte_eth_dev_(start|stop|close|socket_id)")
        .allowlist_function("rte_eth_(promiscuous|allmulticast)_enable")
        .allowlist_function("rte_mempool_in_use_count")
        .allowlist_type("rte_eal_alarm_callback|rte_eth_event_type")
        .allowlist_recursively(false)
        .prepend_enum_name(false)
        .derive_default(true)
        .generate_comments(false)
        .generate()
        .expect("the shim's header parses")
}

fn missing(what: &str) -> ! {
    println!("cargo::error=Cannot find {what}.");
    println!("cargo::error=Run scripts/setup, or on Debian and Ubuntu:");
    println!("cargo::error=  sudo apt-get install dpdk libdpdk-dev libclang-dev pkg-config gcc");
    println!(
        "cargo::error=On Fedora and RHEL: sudo dnf install dpdk-devel clang-devel pkgconf gcc"
    );
    exit(0)
}
