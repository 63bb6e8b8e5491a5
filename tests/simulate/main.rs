//! `simulate` and `path bound`, through the real binary.

mod captures;
mod paths;
mod reports;
mod rig;
mod scenarios;
mod traces;
mod vectors;
