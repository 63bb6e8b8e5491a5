//! What can be asked of a running switch.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Refusal;
use crate::spec::{FlowSpec, Name, PortChange, mappings};
use crate::units::Span;

/// The most flows that a batch may put, and the most it may delete.
pub const MAX_BATCH: usize = 250_000;
/// The most entries in a page of a list.
const MAX_PAGE: usize = 1_000;
const SECOND: u64 = 1_000_000_000;

/// A change, which is made whole or not at all.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// Admits a flow, or replaces the one of its name.
    Put(Box<FlowSpec>),
    Delete(Name),
    /// Makes a held flow last.
    Confirm(Name),
    Batch(Batch),
    Port(Name, PortChange),
    /// Reads the config file again, and applies the difference.
    Reload,
}

/// Flows to put and to delete, all or none. A name may appear only once.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Batch {
    #[serde(deserialize_with = "mappings::<_, _, MAX_BATCH>")]
    #[schemars(length(max = MAX_BATCH))]
    pub put: Vec<FlowSpec>,
    /// A name that no flow has is passed over.
    #[schemars(length(max = MAX_BATCH))]
    pub delete: Vec<Name>,
}

/// How a change is to be made.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Answers as the change would, and changes nothing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub dry_run: bool,
    /// How long to wait for draining capacity, in place of a refusal. At most 10 minutes.
    pub wait: Option<Span>,
    /// Refuses to replace a flow that has other terms.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub create: bool,
    /// The new flows are removed after this long, unless confirmed. At most an hour.
    pub hold: Option<Span>,
}

impl Options {
    pub(crate) fn check(&self, change: &Change) -> Result<(), Refusal> {
        let puts = matches!(change, Change::Put(_) | Change::Batch(_));
        let (key, cause) = match (self.wait, self.hold) {
            (Some(wait), _) if wait.0.0 > 600 * SECOND => ("wait", "is above the limit of 10min"),
            (_, Some(hold)) if hold.0.0 > 3_600 * SECOND => ("hold", "is above the limit of 1h"),
            (_, Some(_)) if !puts => ("hold", "is only for flows that are put"),
            _ if self.create && !puts => ("create", "is only for flows that are put"),
            _ => return Ok(()),
        };
        Err(Refusal::invalid(key, cause))
    }
}

/// Which flows to list. They come in order of name.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FlowQuery {
    /// Only this egress port's.
    pub port: Option<String>,
    /// The most to list. The default, and the most that a page holds, is 1,000.
    #[schemars(range(min = 1))]
    pub limit: Option<u32>,
    /// Start after this name: the last page's `next`.
    pub after: Option<String>,
}

/// Which of the bridge's stations to list. They come in order of VLAN and address.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StationQuery {
    /// Only those behind this port.
    pub port: Option<String>,
    pub vlan: Option<u16>,
    /// The most to list. The default, and the most that a page holds, is 1,000.
    #[schemars(range(min = 1))]
    pub limit: Option<u32>,
    /// The last page's `next`.
    pub after: Option<String>,
}

pub(crate) fn page_size(limit: Option<u32>) -> Result<usize, Refusal> {
    match limit {
        Some(0) => Err(Refusal::invalid("limit", "must be at least 1")),
        _ => Ok(limit.map_or(MAX_PAGE, |limit| MAX_PAGE.min(limit as usize))),
    }
}
