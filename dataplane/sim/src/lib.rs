//! The egress port on a simulated clock.
