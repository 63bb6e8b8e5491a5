//! The path file.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use shiftplane_control::Refusal;
use shiftplane_control::rpc::{Client, Endpoint};
use shiftplane_control::spec::{Keyed, Matches, Name};
use shiftplane_control::units::{RateSpec, Size, Span};
use shiftplane_sim::Shape;
use shiftplane_text::Error;

use crate::MAX_HOPS;
use crate::word::{keywords, only_keys};

/// A flow, and the egress ports that it passes.
#[derive(Deserialize)]
pub struct PathFile {
    pub(super) name: Name,
    pub(super) rate: RateSpec,
    pub(super) min_frame: Option<Size>,
    pub(super) max_frame: Option<Size>,
    pub(super) max_delay: Option<Span>,
    #[serde(default, rename = "match")]
    pub(super) matches: Matches,
    #[serde(default)]
    pub(super) priority: i32,
    source: Option<Kind>,
    burst: Option<Size>,
    window: Option<Span>,
    prefactor: Option<f64>,
    decay: Option<f64>,
    probability: Option<f64>,
    pub(super) hops: Vec<Keyed<HopEntry>>,
    #[serde(skip)]
    file: String,
}

keywords!(Kind {
    LeakyBucket "leaky-bucket",
    Uniform "uniform",
    FlowSpecification "flow-specification",
    Exponential "exponential",
});

#[derive(Deserialize)]
pub(super) struct HopEntry {
    pub port: Name,
    socket: Option<PathBuf>,
    url: Option<String>,
    token_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    pub config: Option<PathBuf>,
    pub rate: Option<RateSpec>,
    pub delay: Option<Span>,
    pub propagation: Option<Span>,
    /// In place of the flow's, where its headers differ at this hop.
    #[serde(rename = "match")]
    pub matches: Option<Matches>,
    #[serde(default)]
    pub fragment: bool,
    #[serde(default)]
    pub reassemble: bool,
}

impl PathFile {
    /// The files that it names are relative to it.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let (read, file) = crate::read_yaml(path)?;
        let mut new = Self { file, ..read };
        if !(1..=MAX_HOPS).contains(&new.hops.len()) {
            return Err(new.error(format!("`hops` must list from 1 to {MAX_HOPS} hops")));
        }
        for Keyed(hop) in &mut new.hops {
            let files = [
                &mut hop.socket,
                &mut hop.token_file,
                &mut hop.ca_file,
                &mut hop.config,
            ];
            for file in files.into_iter().flatten() {
                *file = path.parent().unwrap_or(path).join(&file);
            }
        }
        for (index, hop) in new.hops() {
            hop.check()
                .map_err(|cause| new.error(format!("hop {} {cause}", index + 1)))?;
        }
        Ok(new)
    }

    pub(super) fn hops(&self) -> impl Iterator<Item = (usize, &HopEntry)> {
        self.hops.iter().map(|Keyed(hop)| hop).enumerate()
    }

    pub(super) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(&self.file, None, cause)
    }

    /// A cause, with the hop that it is about.
    pub(super) fn at_hop(&self, index: usize, cause: impl std::fmt::Display) -> String {
        format!(
            "hop {} ({}): {cause}",
            index + 1,
            self.hops[index].0.switch()
        )
    }

    /// Names are unique on a switch, so a second pass through one adds the port.
    pub(super) fn name_at(&self, index: usize) -> Result<Name, String> {
        let hop = &self.hops[index].0;
        if self
            .hops()
            .take(index)
            .all(|(_, earlier)| earlier.switch() != hop.switch())
        {
            return Ok(self.name.clone());
        }
        format!("{}@{}", self.name, hop.port)
            .parse()
            .map_err(|error| format!("{error}"))
    }

    pub(super) fn shape(&self) -> Result<Shape, String> {
        let kind = self.source.unwrap_or(Kind::LeakyBucket);
        let given = [
            ("burst", self.burst.is_some()),
            ("window", self.window.is_some()),
            ("prefactor", self.prefactor.is_some()),
            ("decay", self.decay.is_some()),
            ("probability", self.probability.is_some()),
        ];
        let burst = self.burst.map(|size| size.0);
        let (used, shape): (&[_], _) = match kind {
            Kind::LeakyBucket => (&["burst"], burst.map(|burst| Shape::LeakyBucket { burst })),
            Kind::FlowSpecification => (
                &["burst"],
                burst.map(|burst| Shape::FlowSpecification { burst }),
            ),
            Kind::Uniform => (
                &["window"],
                self.window.map(|span| Shape::Uniform { window: span.0 }),
            ),
            Kind::Exponential => (&["prefactor", "decay", "probability"], self.exponential()?),
        };
        let source = format!("`source: {}`", kind.word());
        only_keys(&source, used, &given)?;
        shape.ok_or_else(|| format!("{source} needs `{}`", used.join("`, `")))
    }

    fn exponential(&self) -> Result<Option<Shape>, String> {
        let (Some(prefactor), Some(decay), Some(probability)) =
            (self.prefactor, self.decay, self.probability)
        else {
            return Ok(None);
        };
        if ![prefactor, decay, probability, 1.0 - probability]
            .iter()
            .all(|value| value.is_finite() && *value > 0.0)
        {
            return Err(
                "`prefactor` and `decay` must be above 0, and `probability` between 0 and 1".into(),
            );
        }
        Ok(Some(Shape::Exponential {
            prefactor,
            decay,
            probability,
        }))
    }
}

impl HopEntry {
    fn check(&self) -> Result<(), &'static str> {
        let places = [
            self.socket.is_some(),
            self.url.is_some(),
            self.config.is_some(),
        ];
        if places.into_iter().filter(|&given| given).count() != 1 {
            return Err("needs exactly one of `socket`, `url` and `config`");
        }
        if self.url.is_none() && (self.token_file.is_some() || self.ca_file.is_some()) {
            return Err("has `token_file` or `ca_file`, which go only with `url`");
        }
        if self.rate == Some(RateSpec::Auto) {
            return Err("cannot have `rate: auto`; leave it out for the least that will do");
        }
        Ok(())
    }

    /// Its switch's address, or its config.
    pub fn switch(&self) -> String {
        let file = self.socket.as_ref().or(self.config.as_ref());
        file.map_or_else(
            || self.url.clone().unwrap_or_default(),
            |file| file.display().to_string(),
        )
    }

    /// `None` for a hop that only a config describes.
    pub fn client(&self) -> Result<Option<Client>, Refusal> {
        let endpoint = match (&self.socket, &self.url) {
            (Some(socket), _) => Endpoint::socket(socket.clone()),
            (None, Some(url)) => Endpoint::url(url, self.ca_file.as_deref())?,
            (None, None) => return Ok(None),
        };
        let endpoint = match &self.token_file {
            Some(file) => endpoint.with_token_file(file)?,
            None => endpoint,
        };
        Client::new(endpoint).map(Some)
    }
}
