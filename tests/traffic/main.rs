//! Real packets through the real binary and real DPDK.

mod bridge;
mod captures;
mod demo;
mod disciplines;
mod hosts;
mod kernel_devices;
mod kernel_drops;
mod kernel_frames;
mod memif;
mod overload;
mod paths;
mod recipes;
mod selftest;
mod start_up;
mod switch;
mod testbed;
mod workers;
