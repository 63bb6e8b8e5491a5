//! The RPC: HTTP with JSON, on a Unix socket and perhaps on TCP.

mod client;
mod extract;
mod guard;
mod openapi;
mod routes;
mod server;
mod socket;
mod tls;
mod tokens;
mod transport;
mod watched;
mod watching;

pub use client::Client;
pub use openapi::openapi;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub(crate) use server::{Listeners, Server};
pub use socket::default_socket;
pub use transport::Endpoint;

use crate::Refusal;

/// The body of every answer that is not a success.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Error")]
struct ErrorBody {
    error: Refusal,
}
