//! A flow across several switches: its bounds, and its reservation.

mod file;
mod quote;
mod reserve;

pub use file::PathFile;
pub use quote::{HopQuote, Quote};
pub use reserve::Released;
