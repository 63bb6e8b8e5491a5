//! The scenario file: seeded sources, and the paths that flows take.

use std::path::Path;

use serde::{Deserialize, Deserializer};
use shiftplane_control::spec::{Keyed, Name};
use shiftplane_control::units::{RateSpec, Size, Span, parse_size};
use shiftplane_sched::Bytes;
use shiftplane_sim::{Crossing, Sizes};
use shiftplane_text::{Error, quoted};

use crate::word::{keywords, parsed};

/// Traffic and routes for a config's flows.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Scenario {
    pub(crate) duration: Option<Span>,
    /// Starts every source's random stream.
    #[serde(deserialize_with = "seed")]
    pub seed: u64,
    pub(crate) sources: Vec<Keyed<SourceEntry>>,
    pub(crate) paths: Vec<Keyed<PathEntry>>,
    #[serde(skip)]
    pub(crate) file: String,
}

keywords!(Kind {
    Constant "constant",
    Poisson "poisson",
    OnOff "on-off",
    LeakyBucket "leaky-bucket",
    Greedy "greedy",
});

#[derive(Deserialize)]
pub(crate) struct SourceEntry {
    pub flow: Name,
    pub kind: Kind,
    /// Whose best-effort flow it feeds.
    pub port: Option<Name>,
    pub rate: Option<RateSpec>,
    #[serde(default, deserialize_with = "sizes")]
    pub size: Option<Sizes>,
    pub burst: Option<Size>,
    pub on: Option<Span>,
    pub off: Option<Span>,
    pub start: Option<Span>,
    pub stop: Option<Span>,
}

#[derive(Deserialize)]
pub(crate) struct PathEntry {
    pub flow: Name,
    pub hops: Vec<Keyed<HopEntry>>,
}

#[derive(Deserialize)]
pub(crate) struct HopEntry {
    pub port: Name,
    pub rate: Option<RateSpec>,
    pub delay: Option<Span>,
    pub propagation: Option<Span>,
    #[serde(default)]
    pub fragment: bool,
    #[serde(default)]
    pub reassemble: bool,
    #[serde(default)]
    pub jitter_control: bool,
}

impl Scenario {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let (scenario, file) = crate::read_yaml(path)?;
        Ok(Self { file, ..scenario })
    }

    /// An error in the entry of `list` that is at `index` and is about `flow`.
    pub(crate) fn error(&self, list: &str, index: usize, flow: &str, cause: String) -> Error {
        let cause = format!("{list} {}, for flow `{flow}`: {cause}", index + 1);
        Error::new(&self.file, None, cause)
    }
}

impl HopEntry {
    pub fn crossing(&self) -> Crossing {
        Crossing {
            reassemble: self.reassemble,
            fragment: self.fragment,
            jitter_control: self.jitter_control,
            propagation: self.propagation.map(|span| span.0).unwrap_or_default(),
        }
    }
}

/// With or without quotes, as every other number.
fn seed<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    parsed(input, |text| {
        text.parse()
            .map_err(|_| format!("{} is not a whole number of 64 bits", quoted(text)))
    })
}

/// `200`, `60-1514` or `imix`.
fn sizes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Sizes>, D::Error> {
    parsed(input, |text| {
        if text.eq_ignore_ascii_case("imix") {
            return Ok(Some(Sizes::Imix));
        }
        let (least, most) = text.split_once(['-', '\u{2013}']).unwrap_or((text, text));
        match (parse_size(least), parse_size(most)) {
            (Ok(least), Ok(most)) if Bytes::ZERO < least && least <= most => {
                Ok(Some(Sizes::Between(least, most)))
            }
            _ => Err(format!(
                "{} is not a length like 200, a range like 60-1514, or imix",
                quoted(text)
            )),
        }
    })
}
