//! The egress port and the worker loop, on a simulated clock.

mod audit;
mod buffers;
mod devices;
mod pacing;
mod rig;
mod workers;
