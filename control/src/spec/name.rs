//! The name of a flow or a port.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::Text;
use crate::units::ParseError;

/// The name of a flow or a port.
///
/// It starts with a letter, a digit or `_`, so it is never a formula, an option or a path, and it
/// holds nothing that a terminal would act on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Name(Arc<str>);

impl Name {
    const MAX_BYTES: usize = 128;
    /// The flow that carries a port's unmatched traffic.
    pub const BEST_EFFORT: &str = "best-effort";

    /// Stands in where a request's path, not its body, gives the name.
    pub(crate) fn missing() -> Self {
        Self(Arc::default())
    }

    pub(crate) fn shared(&self) -> Arc<str> {
        Arc::clone(&self.0)
    }
}

impl FromStr for Name {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = text.trim();
        // Inside a word, only quotes, backslashes and what cannot be seen are escaped.
        let visible = |c: char| match c {
            ' '..='~' => true,
            _ => format!("a{c}").escape_debug().count() == 2,
        };
        let cause = if name.len() > Self::MAX_BYTES {
            "it is longer than 128 bytes"
        } else if !name.starts_with(|c: char| c.is_alphanumeric() || c == '_') {
            "it must start with a letter, a digit or `_`"
        } else if name.contains('/') || !name.chars().all(visible) {
            "it must hold no `/` and no control characters"
        } else {
            return Ok(Self(name.into()));
        };
        Err(ParseError::new(text, format!("cannot be a name: {cause}")))
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // Asked for a string, YAML gives 1.10 or 007 as it was written, but null as "null" too.
        struct AsWritten(Name);

        impl<'de> Deserialize<'de> for AsWritten {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                input.deserialize_str(Text("a name", str::parse)).map(Self)
            }
        }

        let name = Option::deserialize(input)?.map(|AsWritten(name)| name);
        name.ok_or_else(|| D::Error::custom("a name is empty or null; write \"null\" for the word"))
    }
}

impl JsonSchema for Name {
    fn schema_name() -> Cow<'static, str> {
        "Name".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "minLength": 1,
            "maxLength": Self::MAX_BYTES,
            "description": "Starts with a letter, a digit or _, and holds no / or control character",
        })
    }
}
