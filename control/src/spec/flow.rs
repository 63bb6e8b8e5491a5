//! A request for a guarantee.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use super::{Matches, Name, Text};
use crate::units::{ParseError, RateSpec, Size, Span};

/// A flow, as a config or a request states it. Rates and sizes count the port's overhead.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FlowSpec {
    #[serde(default = "Name::missing")]
    #[schemars(!default)]
    pub name: Name,
    /// The egress port.
    pub port: Name,
    /// The reserved rate, a percentage of the port, or `auto` for the least that meets `max_delay`.
    pub rate: RateSpec,
    /// With `rate: auto`, the flow's long-term rate.
    pub sustained: Option<RateSpec>,
    /// The most that the flow sends at once. It earns a delay bound and buffers of its own.
    pub burst: Option<Size>,
    /// The flow's shortest frame. A longer one needs fewer buffers.
    pub min_frame: Option<Size>,
    /// The flow is refused if its delay bound would be longer. Needs `burst`.
    pub max_delay: Option<Span>,
    /// Its delay under `delay-edd`, `rc-edd`, `rcsp` and `psrg`. Other schedulers do not use it.
    pub delay: Option<Span>,
    /// The most that the flow may send, however much is spare. Never below `rate`.
    pub ceiling: Option<RateSpec>,
    /// Gives what the flow sends beyond its terms fair sub-queues, CoDel and ECN.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub aqm: bool,
    /// The most that may wait in the flow's queue.
    pub queue_limit: Option<Size>,
    /// Among overlapping matches, the higher wins.
    #[serde(
        default,
        deserialize_with = "priority",
        skip_serializing_if = "is_zero"
    )]
    #[schemars(extend("type" = ["integer", "string"]))]
    pub priority: i32,
    /// Header fields that must all hold, or a list of such mappings of which one must.
    #[serde(default, rename = "match", skip_serializing_if = "Matches::is_empty")]
    pub matches: Matches,
}

impl FlowSpec {
    /// A flow with a rate and nothing else.
    pub fn new(name: Name, port: Name, rate: RateSpec) -> Self {
        Self {
            name,
            port,
            rate,
            sustained: None,
            burst: None,
            min_frame: None,
            max_delay: None,
            delay: None,
            ceiling: None,
            aqm: false,
            queue_limit: None,
            priority: 0,
            matches: Matches::default(),
        }
    }
}

/// Like other numbers, it may come as `"5"` or `5.0`.
fn priority<'de, D: Deserializer<'de>>(input: D) -> Result<i32, D::Error> {
    input.deserialize_any(Text("a whole number", |text: &str| {
        (text.trim().parse()).map_err(|_| ParseError::new(text, "is not a whole number of 32 bits"))
    }))
}

fn is_zero(priority: &i32) -> bool {
    *priority == 0
}
