//! How mappings and scalars are read, from YAML and JSON alike.
//!
//! Every check runs inside the format's own visitor, because that is where a format adds the line.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeSeed, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use shiftplane_text::quoted;

use crate::units::ParseError;

/// Gives a type with `FromStr` and `Display` its serde and schema forms.
macro_rules! scalar {
    ($name:ident, $expected:literal, $json_types:tt) => {
        $crate::spec::scalar!(read $name, $expected, $json_types);

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                output.collect_str(self)
            }
        }
    };
    (read $name:ident, $expected:literal, $json_types:tt) => {
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                input.deserialize_any($crate::spec::Text($expected, str::parse::<Self>))
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({"type": $json_types, "description": $expected})
            }
        }
    };
}
pub(crate) use scalar;

/// Hands a string or a number to a parser, as text. The first field says what is expected.
pub(crate) struct Text<F>(pub &'static str, pub F);

impl<T, F: FnOnce(&str) -> Result<T, ParseError>> Visitor<'_> for Text<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.1(text).map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    // The shortest text that gives this float is what was written, up to 15 digits.
    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(format!("{number:?}").trim_end_matches(".0"))
    }

    fn visit_unit<E: de::Error>(self) -> Result<T, E> {
        Err(E::custom(format!("is empty: write {}", self.0)))
    }
}

impl<'de, T, F: FnOnce(&str) -> Result<T, ParseError>> DeserializeSeed<'de> for Text<F> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<T, D::Error> {
        input.deserialize_any(self)
    }
}

/// Which of `known` `word` is, in any letter case. A near miss is refused with a suggestion.
pub(crate) fn choose(what: &str, word: &str, known: &[&str]) -> Result<usize, ParseError> {
    if let Some(found) = known
        .iter()
        .position(|k| k.eq_ignore_ascii_case(word.trim()))
    {
        return Ok(found);
    }
    let hint = match word {
        "<<" => "YAML merge keys are not supported, so write the keys out".to_owned(),
        _ => suggest(word, known),
    };
    Err(ParseError(format!(
        "unknown {what} {}: {hint}",
        quoted(word)
    )))
}

/// The one of `known` that `word` is closest to, or else all of them.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    let word: String = word.to_lowercase().chars().take(64).collect();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    match known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        Some(best) if likeness(best) > 0.8 => format!("did you mean `{best}`?"),
        _ => format!("use one of {}", known.join(", ")),
    }
}

/// A struct read from a mapping whose keys may be in any letter case, and must all be known.
pub struct Keyed<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Keyed<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(KeyedInput(input)).map(Self)
    }
}

/// For `deserialize_with`: a [`Keyed`] mapping, or the default if it is empty.
pub(crate) fn mapping<'de, D, T>(input: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Ok(Option::<Keyed<T>>::deserialize(input)?.map_or_else(T::default, |keyed| keyed.0))
}

/// For `deserialize_with`: a list of at most `MOST` [`Keyed`] mappings.
pub(crate) fn mappings<'de, D, T, const MOST: usize>(input: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    struct List<T>(usize, PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
            let mut list = Vec::new();
            while let Some(Keyed(item)) = items.next_element()? {
                if list.len() == self.0 {
                    return Err(de::Error::custom(format!("has over {} entries", self.0)));
                }
                list.push(item);
            }
            Ok(list)
        }

        fn visit_unit<E: de::Error>(self) -> Result<Vec<T>, E> {
            Ok(Vec::new())
        }
    }

    input.deserialize_any(List(MOST, PhantomData))
}

struct KeyedInput<D>(D);

impl<'de, D: Deserializer<'de>> Deserializer<'de> for KeyedInput<D> {
    type Error = D::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.0.deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, D::Error> {
        self.0.deserialize_map(WithKeys(keys, visitor))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

/// A visitor, or the entries it visits, with the keys that are allowed.
struct WithKeys<T>(&'static [&'static str], T);

impl<'de, V: Visitor<'de>> Visitor<'de> for WithKeys<V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a mapping with keys such as `{}`", self.0[0])
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<V::Value, A::Error> {
        self.1.visit_map(WithKeys(self.0, entries))
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for WithKeys<A> {
    type Error = A::Error;

    fn next_key_seed<K>(&mut self, seed: K) -> Result<Option<K::Value>, A::Error>
    where
        K: DeserializeSeed<'de>,
    {
        let keys = self.0;
        let found = self
            .1
            .next_key_seed(Text("a key", |key: &str| choose("key", key, keys)))?;
        (found.map(|index| seed.deserialize(keys[index].into_deserializer()))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.1.next_value_seed(seed)
    }
}
