//! The egress port and the worker loop, on a simulated clock.

mod audit;
mod bridge;
mod buffers;
mod ceilings;
mod device_ring;
mod devices;
mod fidelity;
mod floods;
mod lag;
mod management;
mod pacing;
mod rig;
mod workers;
