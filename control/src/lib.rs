//! The control plane: the config, the admission ledger, the store and the RPC.
//!
//! [`Switch::start`] runs a [`config::Config`]. Its [`Control`] handle reaches the control thread
//! from inside the process, and [`rpc::Client`] from outside.

pub mod config;
mod engine;
mod error;
pub mod explain;
pub mod flow_file;
pub mod ledger;
mod refusal;
pub mod request;
pub mod rpc;
mod sources;
pub mod spec;
mod store;
mod switch;
pub mod units;
pub mod view;
mod warning;
pub mod watch;

pub use engine::{Control, Pending};
pub use error::Error;
pub use refusal::{Code, Refusal};
pub use switch::Switch;
pub use warning::Warning;
