//! The question and the answer of `GET /v1/top`.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::spec::choose;
use crate::units::ParseError;
use crate::view::{FlowView, PortView};

/// Which flows to show.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TopQuery {
    /// The default is `rate`.
    pub sort: Option<Order>,
    /// Only this egress port's.
    pub port: Option<String>,
    /// Only those with this in their name, in any letter case.
    pub search: Option<String>,
    /// How many to pass over.
    pub offset: Option<u32>,
    /// The most to show. The default is 50, and the most is 200.
    pub limit: Option<u32>,
}

impl TopQuery {
    /// A larger `limit` counts as this.
    pub const MOST_ROWS: u32 = 200;
}

/// Which flows come first. Names settle ties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Name,
    /// Those that send the most.
    #[default]
    Rate,
    /// Those that send the most for their reservation.
    Use,
    /// Those whose longest delay is the largest part of their bound.
    Delay,
    /// Those that drop the most now, and then in all.
    Drops,
    /// Those with the most late packets now, and then in all.
    Late,
}

impl Order {
    pub const ALL: [Self; 6] = [
        Self::Rate,
        Self::Use,
        Self::Delay,
        Self::Drops,
        Self::Late,
        Self::Name,
    ];
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for Order {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let names = Self::ALL.map(|order| order.to_string());
        Ok(Self::ALL[choose("order", text, &names.each_ref().map(String::as_str))?])
    }
}

/// The ports, and the flows that were asked for, as they are now.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Top {
    /// The time spent forwarding.
    pub uptime_ns: u64,
    /// For each worker, the part of its time spent in polls that received something. Empty at first.
    pub worker_load: Vec<f64>,
    pub ports: Vec<PortRow>,
    pub flows: Vec<FlowRow>,
    /// How many of the flows found so far meet `port` and `search`.
    pub matched: usize,
    /// How many flows have no `recent` yet, so that they may be out of place or missing.
    pub unmeasured: usize,
}

/// A port, with its last second.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PortRow {
    pub port: PortView,
    /// Null until it has been read twice.
    pub recent: Option<Recent>,
    /// The part of `recent` that no flow matched.
    pub best_effort: Option<Recent>,
}

/// A flow, with its last second or, among very many flows, its last few.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowRow {
    pub flow: FlowView,
    /// Null until it has been read twice.
    pub recent: Option<Recent>,
}

/// Traffic between the last two readings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Recent {
    /// With the port's overhead, as a reservation counts it.
    pub tx_bps: u64,
    pub tx_packets_per_s: f32,
    pub dropped_per_s: f32,
    pub late_per_s: f32,
    pub late_stalled_per_s: f32,
    #[serde(default)]
    pub late_overloaded_per_s: f32,
    /// Null with no packet sent, and for a flow beyond `control.histogram_memory`.
    pub delay_p99_ns: Option<u64>,
}
