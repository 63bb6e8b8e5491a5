//! The control plane: the config, the admission ledger and the RPC.

#![allow(dead_code)]

pub mod config;
pub mod ledger;
mod refusal;
pub mod spec;
pub mod units;

pub use refusal::{Code, Refusal};
