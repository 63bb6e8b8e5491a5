//! Compiles the shim with the flags that `dpdk-sys` found.

fn main() {
    println!("cargo::rerun-if-changed=shim.c");
    let flags = std::env::var("DEP_DPDK_CFLAGS").expect("dpdk-sys passes its flags on");
    cc::Build::new()
        .flags(flags.split_whitespace())
        .file("shim.c")
        .opt_level(3)
        .compile("rte_sched_shim");
}
