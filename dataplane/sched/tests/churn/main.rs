//! Time-Shift, MCF and FMCF against slow models, while flows come, go and change rate.

mod credit;
mod harness;
mod time_shift;
