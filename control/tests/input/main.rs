//! What users write: units, configs and lists of flows.

mod configs;
mod flow_files;
mod fuzz;
mod units;
