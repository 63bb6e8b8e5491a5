//! Scalars of scenario and path files.

use std::fmt;

use serde::Deserializer;
use serde::de::{self, Visitor};

/// Parses inside the format's visitor, because that is where an error gets its line.
pub fn parsed<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Word<F>(F);

    impl<T, F: FnOnce(&str) -> Result<T, String>> Visitor<'_> for Word<F> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a word or a number")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            self.0(text.trim()).map_err(E::custom)
        }
    }

    input.deserialize_str(Word(parse))
}

/// Declares an enum that is written as one of a few words, in any letter case.
macro_rules! keywords {
    ($name:ident { $($variant:ident $word:literal,)* }) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum $name {
            $($variant,)*
        }

        impl $name {
            pub fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                $crate::word::parsed(input, |text| {
                    match text.to_lowercase().replace(['_', ' '], "-").as_str() {
                        $($word => Ok(Self::$variant),)*
                        _ => Err(format!(
                            "{} is not one of {}",
                            shiftplane_text::quoted(text),
                            [$($word),*].join(", ")
                        )),
                    }
                })
            }
        }
    };
}
pub(crate) use keywords;

/// Refuses the first key that is given but is not among those that `kind` uses.
pub fn only_keys(kind: &str, used: &[&str], given: &[(&str, bool)]) -> Result<(), String> {
    match given
        .iter()
        .find(|(key, given)| *given && !used.contains(key))
    {
        Some((key, _)) => Err(format!("`{key}` does not go with {kind}")),
        None => Ok(()),
    }
}
