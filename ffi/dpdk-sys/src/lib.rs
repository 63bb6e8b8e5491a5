//! Raw bindings to DPDK, and to C shims for what its headers inline or lay out differently in
//! each release.

#![allow(non_camel_case_types, non_upper_case_globals, unsafe_code)]
#![allow(clippy::undocumented_unsafe_blocks)]

/// A packet buffer. Its fields are reached through the `SHIM_MBUF_*` offsets.
#[repr(C)]
pub struct rte_mbuf {
    _opaque: [u8; 0],
}

/// A pool of packet buffers.
#[repr(C)]
pub struct rte_mempool {
    _opaque: [u8; 0],
}

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
