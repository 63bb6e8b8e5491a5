//! Simulations of a config, and bounds and reservations across switches.

mod feed;
mod model;
mod path;
mod report;
mod scenario;
mod study;
mod word;

pub use path::{HopQuote, PathFile, Quote, Released};
pub use report::Report;
pub use scenario::Scenario;
pub use study::Study;

/// The limit on a scenario or path file.
const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_HOPS: usize = 64;

fn read_yaml<T: serde::de::DeserializeOwned>(
    path: &std::path::Path,
) -> Result<(T, String), shiftplane_text::Error> {
    let name = path.display().to_string();
    let text = shiftplane_text::read_text(path, MAX_FILE_BYTES)?;
    Ok((shiftplane_control::config::parse_yaml(&text, &name)?, name))
}
