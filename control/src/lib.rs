//! Config, admission and the RPC.
