//! What the benchmarks share.

pub mod closed_loop;
pub mod host;
pub mod workload;

/// The middle value.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
