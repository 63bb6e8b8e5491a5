//! The poll loop on DPDK lcores.
