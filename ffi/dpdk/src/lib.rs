//! Safe owners of DPDK's resources.
