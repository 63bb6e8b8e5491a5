//! What a change that was allowed may cost.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::spec::Name;

/// Something that a change or a config does, and that its author may not have meant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Warning {
    /// `overlap`, `bound_grew`, `bound_void`, `bound_restarted` or `slow_classifier`, or
    /// `overloaded` in `/healthz`. Later releases may add others.
    pub code: String,
    pub message: String,
    /// Up to 10 of the flows concerned. Where there are more, the message gives a count.
    pub flows: Vec<Name>,
}

impl Warning {
    pub(crate) const MOST_FLOWS: usize = 10;

    /// Keeps the first few distinct `flows`.
    pub(crate) fn new<'a>(
        code: &str,
        message: String,
        flows: impl IntoIterator<Item = &'a Name>,
    ) -> Self {
        let mut named = Vec::new();
        for name in flows {
            if named.len() == Self::MOST_FLOWS {
                break;
            }
            if !named.contains(name) {
                named.push(name.clone());
            }
        }
        Self {
            code: code.into(),
            message,
            flows: named,
        }
    }

    pub(crate) fn log(&self) {
        tracing::warn!("{self}");
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} [{}]", self.message, self.code)
    }
}
