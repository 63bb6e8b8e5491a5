//! Which packets belong to a flow.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use shiftplane_switch::Rule;

use super::field::{self, DSCPS, ETHERTYPES, PROTOCOLS, number, show_number};
use super::{Name, Text, choose};
use crate::units::ParseError;

/// Header fields that must all hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Match {
    pub(crate) in_port: Option<Name>,
    /// Everything but the ingress port, whose number only the config knows.
    pub(crate) rule: Rule,
}

impl Match {
    #[rustfmt::skip]
    pub(crate) const KEYS: [&str; 13] = [
        "in_port", "src_mac", "dst_mac", "ethertype", "vlan", "inner_vlan", "pcp", "src_ip",
        "dst_ip", "dscp", "proto", "src_port", "dst_port",
    ];

    /// The protocols that have ports.
    pub(crate) const WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

    /// Sets the field `key`, which must not be set yet.
    pub(crate) fn set(&mut self, key: &str, text: &str) -> Result<(), ParseError> {
        let key = Self::KEYS[choose("match field", key, &Self::KEYS)?];
        let rule = &mut self.rule;
        let repeated = match key {
            "in_port" => self.in_port.replace(text.parse()?).is_some(),
            "src_mac" => rule.src_mac.replace(field::mac(text)?).is_some(),
            "dst_mac" => rule.dst_mac.replace(field::mac(text)?).is_some(),
            "ethertype" => rule.ethertype.replace(field::ethertype(text)?).is_some(),
            "vlan" => rule.vlan.replace(number(text, 4095, &[])?).is_some(),
            "inner_vlan" => rule.inner_vlan.replace(number(text, 4095, &[])?).is_some(),
            "pcp" => rule.pcp.replace(number(text, 7, &[])? as u8).is_some(),
            "src_ip" => rule.src_ip.replace(field::prefix(text)?).is_some(),
            "dst_ip" => rule.dst_ip.replace(field::prefix(text)?).is_some(),
            "dscp" => rule.dscp.replace(number(text, 63, DSCPS)? as u8).is_some(),
            "proto" => rule
                .proto
                .replace(number(text, 255, PROTOCOLS)? as u8)
                .is_some(),
            "src_port" => rule.src_port.replace(field::port_range(text)?).is_some(),
            _ => rule.dst_port.replace(field::port_range(text)?).is_some(),
        };
        if repeated {
            return Err(ParseError::new(
                key,
                "is given twice: use a list of matches for either",
            ));
        }
        self.check_possible()
    }

    /// Refuses fields that no packet can have together.
    fn check_possible(&self) -> Result<(), ParseError> {
        let rule = &self.rule;
        let has_ports = rule.src_port.is_some() || rule.dst_port.is_some();
        let ethertypes = [rule.src_ip, rule.dst_ip].map(|net| match net? {
            ipnet::IpNet::V4(_) => Some(0x0800),
            ipnet::IpNet::V6(_) => Some(0x86dd),
        });
        let mut ethertypes = ethertypes.into_iter().chain([rule.ethertype]).flatten();
        let first = ethertypes.next();
        let needs_ip = has_ports || rule.dscp.is_some() || rule.proto.is_some();
        let cause = if ethertypes.any(|other| Some(other) != first) {
            "its addresses and ethertype are of different families"
        } else if needs_ip && !matches!(first, None | Some(0x0800 | 0x86dd)) {
            "it has IP fields and an ethertype that is not IP"
        } else if has_ports
            && rule
                .proto
                .is_some_and(|proto| !Self::WITH_PORTS.contains(&proto))
        {
            "only tcp, udp, udplite, sctp and dccp have ports"
        } else {
            return Ok(());
        };
        Err(ParseError(format!("no packet can match: {cause}")))
    }

    /// The fields that are set, as text that [`Self::set`] reads back.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&'static str, String)> {
        let rule = &self.rule;
        let values = [
            self.in_port.as_ref().map(Name::to_string),
            rule.src_mac.map(field::show_mac),
            rule.dst_mac.map(field::show_mac),
            rule.ethertype
                .map(|ethertype| show_number(ethertype, ETHERTYPES)),
            rule.vlan.map(|id| id.to_string()),
            rule.inner_vlan.map(|id| id.to_string()),
            rule.pcp.map(|pcp| pcp.to_string()),
            rule.src_ip.map(field::show_prefix),
            rule.dst_ip.map(field::show_prefix),
            rule.dscp.map(|dscp| show_number(dscp.into(), DSCPS)),
            rule.proto.map(|proto| show_number(proto.into(), PROTOCOLS)),
            rule.src_port.as_ref().map(field::show_port_range),
            rule.dst_port.as_ref().map(field::show_port_range),
        ];
        (Self::KEYS.into_iter().zip(values)).filter_map(|(key, value)| Some((key, value?)))
    }
}

/// Reads `proto=udp,dst_port=5004`, with commas or spaces between fields; `any`; or the config's
/// `{proto: udp, dst_port: 5004}`.
impl FromStr for Match {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        if text.starts_with('{') {
            return crate::config::parse_inline(text);
        }
        let mut read = Self::default();
        if text.eq_ignore_ascii_case("any") {
            return Ok(read);
        }
        let malformed = || ParseError::new(text, "is not a match like proto=udp,dst_port=5004");
        let (mut key, mut rest) = text.split_once('=').ok_or_else(malformed)?;
        // The word before each further `=` is a key, and what comes before that word is a value.
        while let Some((between, after)) = rest.split_once('=') {
            let (value, next) = between
                .trim_end()
                .rsplit_once([',', ' '])
                .ok_or_else(malformed)?;
            read.set(key, value.trim_end_matches([',', ' ']))?;
            (key, rest) = (next, after);
        }
        read.set(key, rest)?;
        Ok(read)
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let fields: Vec<_> = self
            .fields()
            .map(|(key, value)| format!("{key}={value}"))
            .collect();
        f.write_str(&if fields.is_empty() {
            "any".to_owned()
        } else {
            fields.join(" ")
        })
    }
}

impl Serialize for Match {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let value = |key, text: String| match text.parse::<u16>() {
            Ok(number) if key != "in_port" => serde_json::Value::from(number),
            _ => text.into(),
        };
        output.collect_map(self.fields().map(|(key, text)| (key, value(key, text))))
    }
}

struct MatchVisitor;

impl<'de> Visitor<'de> for MatchVisitor {
    type Value = Match;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a mapping such as {proto: udp}")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Match, A::Error> {
        let mut read = Match::default();
        let known = |key: &str| choose("match field", key, &Match::KEYS);
        while let Some(index) = entries.next_key_seed(Text("a match field", known))? {
            let set = |text: &str| read.set(Match::KEYS[index], text);
            entries.next_value_seed(Text("one value", set))?;
        }
        Ok(read)
    }
}

impl<'de> Deserialize<'de> for Match {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(MatchVisitor)
    }
}

/// Matches of which one must hold. With none, no packet joins the flow.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Matches(pub Box<[Match]>);

impl Matches {
    pub(crate) const MOST: usize = 256;

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Reads matches with `|` between them, or the config's mapping or list.
impl FromStr for Matches {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim_start().starts_with(['{', '[']) {
            return crate::config::parse_inline(text);
        }
        if text.split('|').count() > Self::MOST {
            return Err(ParseError(format!("has over {} matches", Self::MOST)));
        }
        text.split('|')
            .map(str::parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl fmt::Display for Matches {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(
            &self
                .0
                .iter()
                .map(Match::to_string)
                .collect::<Vec<_>>()
                .join(" | "),
        )
    }
}

impl Serialize for Matches {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &*self.0 {
            [only] => only.serialize(output),
            all => all.serialize(output),
        }
    }
}

struct MatchesVisitor;

impl<'de> Visitor<'de> for MatchesVisitor {
    type Value = Matches;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a mapping such as {proto: udp}, or a list of them")
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Matches, A::Error> {
        Ok(Matches(Box::new([MatchVisitor.visit_map(entries)?])))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Matches, A::Error> {
        let mut list = Vec::new();
        while let Some(item) = items.next_element()? {
            if list.len() == Matches::MOST {
                return Err(de::Error::custom(format!(
                    "has over {} matches",
                    Matches::MOST
                )));
            }
            list.push(item);
        }
        Ok(Matches(list.into()))
    }
}

impl<'de> Deserialize<'de> for Matches {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(MatchesVisitor)
    }
}

impl JsonSchema for Matches {
    fn schema_name() -> Cow<'static, str> {
        "Matches".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let value = serde_json::json!({"type": ["string", "integer"]});
        let fields: serde_json::Map<_, _> = Match::KEYS
            .iter()
            .map(|&key| (key.to_owned(), value.clone()))
            .collect();
        let one =
            json_schema!({"type": "object", "properties": fields, "additionalProperties": false});
        json_schema!({"anyOf": [one, {"type": "array", "items": one, "maxItems": Self::MOST}]})
    }
}
