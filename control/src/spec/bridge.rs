//! The values that the bridge's settings take.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::{Text, field, scalar};
use crate::units::ParseError;

/// A station's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl FromStr for Mac {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        field::mac(text).map(Self)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&field::show_mac(self.0))
    }
}

scalar!(Mac, "a MAC address such as 02:00:5e:10:00:01", "string");

/// VLAN ids, written as `all`, `10,20-29` or `[10, 20-29]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct VlanSet(Vec<RangeInclusive<u16>>);

impl VlanSet {
    pub(crate) const ALL: RangeInclusive<u16> = 1..=4094;
    const EXPECTED: &str = "VLAN ids such as all or [10, 20-29]";

    pub(crate) fn ids(&self) -> impl Iterator<Item = u16> {
        self.0.iter().cloned().flatten()
    }
}

impl FromStr for VlanSet {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let range = |item: &str| match field::port_range(item) {
            _ if item.trim().eq_ignore_ascii_case("all") => Ok(Self::ALL),
            Ok(ids) if Self::ALL.contains(ids.start()) && Self::ALL.contains(ids.end()) => Ok(ids),
            _ => Err(ParseError::new(
                item,
                "is not a VLAN from 1 to 4094, or a range like 20-29",
            )),
        };
        text.split(',')
            .map(range)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

struct VlanSetVisitor;

impl<'de> Visitor<'de> for VlanSetVisitor {
    type Value = VlanSet;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(VlanSet::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<VlanSet, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, id: u64) -> Result<VlanSet, E> {
        self.visit_str(&id.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<VlanSet, A::Error> {
        let mut ranges = Vec::new();
        while let Some(VlanSet(more)) = items.next_element_seed(Text("a VLAN", str::parse))? {
            ranges.extend(more);
            if ranges.len() > VlanSet::ALL.len() {
                return Err(de::Error::custom("has more entries than there are VLANs"));
            }
        }
        Ok(VlanSet(ranges))
    }
}

impl<'de> Deserialize<'de> for VlanSet {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(VlanSetVisitor)
    }
}

impl JsonSchema for VlanSet {
    fn schema_name() -> Cow<'static, str> {
        "VlanSet".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": ["string", "integer", "array"],
            "items": {"type": ["string", "integer"]},
            "description": Self::EXPECTED,
        })
    }
}
