//! Why a request was not carried out.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The kinds of refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    Invalid,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Timeout,
    NoCapacity,
    Draining,
    DelayUnreachable,
    NoBuffers,
    FlowLimit,
    MatchConflict,
    Exists,
    TooLarge,
    Unavailable,
    Storage,
}

/// Why a request was not carried out. Nothing has changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub code: Code,
    pub message: String,
    /// The `flow`, `port` and `key` at fault, and figures that say what would fit.
    #[serde(flatten)]
    pub details: BTreeMap<String, Value>,
}

impl Refusal {
    pub(crate) fn new(code: Code, message: impl std::fmt::Display) -> Self {
        Self {
            code,
            message: message.to_string(),
            details: BTreeMap::new(),
        }
    }

    /// The value of `key` is wrong.
    pub(crate) fn invalid(key: &str, cause: impl std::fmt::Display) -> Self {
        Self::new(Code::Invalid, format!("{key} {cause}")).with("key", key)
    }

    pub(crate) fn with(mut self, detail: &str, value: impl Into<Value>) -> Self {
        self.details.insert(detail.to_owned(), value.into());
        self
    }

    /// Names the flow or port that the message is about.
    pub(crate) fn about(mut self, kind: &str, name: &str) -> Self {
        self.message = format!("{kind} `{name}`: {}", self.message);
        self.with(kind, name)
    }

    pub(crate) fn text(&self, detail: &str) -> Option<&str> {
        self.details.get(detail)?.as_str()
    }
}
