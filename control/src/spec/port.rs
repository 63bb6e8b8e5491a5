//! A port's settings.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_sched::{Bytes, Discipline, Nanos};

use super::{Name, SparePolicy, VlanSet, choose, scalar};
use crate::units::{ParseError, RateSpec, Size, Span};

/// A port, as a config states it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PortConfig {
    pub name: Name,
    /// DPDK device arguments, or a PCI address. Only `run` needs it.
    pub device: Option<String>,
    /// The wire's rate, or `auto` for a physical NIC's link speed.
    pub rate: RateSpec,
    /// The port that this one is cross-connected with, both ways.
    pub peer: Option<Name>,
    #[serde(default)]
    pub scheduler: Scheduler,
    /// FMCF's g.
    #[serde(default = "default_granularity")]
    #[schemars(range(min = 0.01, max = 1))]
    pub granularity: f64,
    /// Who gets spare capacity under `mcf` and `fmcf`. `banked` is only for `simulate`.
    #[serde(default)]
    pub spare: SparePolicy,
    /// The longest frame, without FCS.
    #[serde(default = "bytes::<1522>")]
    pub max_frame: Size,
    /// A shorter frame is charged as this long.
    #[serde(default = "bytes::<60>")]
    pub min_frame: Size,
    /// Bytes charged on top of each frame: FCS, preamble and gap.
    #[serde(default = "bytes::<24>")]
    pub overhead: Size,
    /// The rate that no flow may reserve.
    #[serde(default = "default_best_effort_min")]
    pub best_effort_min: RateSpec,
    #[serde(default = "default_max_flows")]
    #[schemars(range(min = 1, max = 1_048_576))]
    pub max_flows: u32,
    /// How far ahead of the wire frames are handed to the device.
    #[serde(default = "micros::<20>")]
    pub tx_ahead: Span,
    /// How much stalled time the wire may make up.
    #[serde(default = "micros::<250>")]
    pub catch_up: Span,
    /// Gives unmatched traffic fair sub-queues, CoDel and ECN.
    #[serde(default = "on")]
    pub best_effort_aqm: bool,
    /// Leaves a NIC's flow control as it is. By default, pause frames are turned off.
    #[serde(default)]
    pub flow_control: bool,
    /// On the bridge, the VLAN of untagged frames. Alone, it makes an access port.
    #[schemars(range(min = 1, max = 4094))]
    pub vlan: Option<u16>,
    /// On the bridge, the VLANs carried with a tag. With neither key, all are, and 1 is untagged.
    pub trunk: Option<VlanSet>,
}

fn on() -> bool {
    true
}

fn default_granularity() -> f64 {
    0.1
}

fn default_best_effort_min() -> RateSpec {
    RateSpec::Share(10_000_000)
}

fn default_max_flows() -> u32 {
    65_536
}

fn bytes<const COUNT: u32>() -> Size {
    Size(Bytes(COUNT))
}

fn micros<const COUNT: u64>() -> Span {
    Span(Nanos(COUNT * 1_000))
}

/// The settings of a port that can change under traffic. Those left out stay as they are.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PortChange {
    pub rate: Option<RateSpec>,
    pub scheduler: Option<Scheduler>,
    /// FMCF's g.
    pub granularity: Option<f64>,
    /// The rate that no flow may reserve.
    pub best_effort_min: Option<RateSpec>,
}

impl PortChange {
    /// All of these settings, as `port` has them.
    pub(crate) fn of(port: &PortConfig) -> Self {
        Self {
            rate: Some(port.rate),
            scheduler: Some(port.scheduler),
            granularity: Some(port.granularity),
            best_effort_min: Some(port.best_effort_min),
        }
    }

    /// The settings in which this differs from `base`.
    pub(crate) fn since(&self, base: &Self) -> Self {
        fn changed<T: PartialEq>(now: Option<T>, before: Option<T>) -> Option<T> {
            if now == before { None } else { now }
        }
        Self {
            rate: changed(self.rate, base.rate),
            scheduler: changed(self.scheduler, base.scheduler),
            granularity: changed(self.granularity, base.granularity),
            best_effort_min: changed(self.best_effort_min, base.best_effort_min),
        }
    }

    pub(crate) fn applied_to(&self, port: &PortConfig) -> PortConfig {
        PortConfig {
            rate: self.rate.unwrap_or(port.rate),
            scheduler: self.scheduler.unwrap_or(port.scheduler),
            granularity: self.granularity.unwrap_or(port.granularity),
            best_effort_min: self.best_effort_min.unwrap_or(port.best_effort_min),
            ..port.clone()
        }
    }
}

/// A scheduler's name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scheduler(pub Discipline);

impl FromStr for Scheduler {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let names: Vec<_> = Discipline::ALL.iter().map(|known| known.name()).collect();
        Ok(Self(
            Discipline::ALL[choose("scheduler", &text.replace('_', "-"), &names)?],
        ))
    }
}

impl fmt::Display for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

scalar!(
    Scheduler,
    "a scheduler such as time-shift or fmcf",
    "string"
);
