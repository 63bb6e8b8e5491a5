//! `simulate` and `path bound`, through the real binary.

mod captures;
mod reports;
mod rig;
mod scenarios;
mod traces;
mod vectors;
