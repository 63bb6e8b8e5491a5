//! YAML in and out. No other module calls `serde_yaml`.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IgnoredAny, Visitor};
use shiftplane_text::Error;

use super::expansion::Allowance;
use crate::spec::Keyed;
use crate::units::ParseError;

/// The most text that is parsed in one go. The parser holds some thirty times as much.
pub(super) const MAX_WHOLE_BYTES: usize = 16 << 20;
/// The parser's time grows with the square of the nesting.
const MAX_NESTING: usize = 64;
/// What aliases may add. The parser's own limit counts only how often they are followed.
const MAX_EXPANSION: usize = 8 << 20;

pub(super) fn may_alias(text: &str) -> bool {
    text.contains('&') && text.contains('*')
}

/// A stretch of a file that is YAML by itself.
#[derive(Clone, Copy)]
pub(super) struct Excerpt<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub lines_before: u64,
    /// JSON is YAML too, but has a parser that holds nothing.
    pub is_json: bool,
}

/// One step down into a document.
#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

impl<'a> Excerpt<'a> {
    fn whole(text: &'a str, file: &'a str) -> Self {
        Self {
            file,
            text,
            lines_before: 0,
            is_json: false,
        }
    }

    pub fn parse<T: DeserializeOwned>(self) -> Result<T, Error> {
        self.check_limits()?;
        self.run(PhantomData)
    }

    /// The line of the value at `path`, or of the last value on the way there.
    pub fn line_of(self, path: &[Step]) -> Option<u64> {
        self.run(FailAt(path)).err()?.line
    }

    fn run<T, S: for<'de> DeserializeSeed<'de, Value = T>>(self, seed: S) -> Result<T, Error> {
        let (line, message) = if self.is_json {
            match seed.deserialize(&mut serde_json::Deserializer::from_str(self.text)) {
                Ok(value) => return Ok(value),
                Err(error) => (Some(error.line()), error.to_string()),
            }
        } else {
            match seed.deserialize(serde_yaml::Deserializer::from_str(self.text)) {
                Ok(value) => return Ok(value),
                Err(error) => (error.location().map(|at| at.line()), error.to_string()),
            }
        };
        let mut cause = self.reword(&message);
        // The parser may notice only on the next line.
        let mut near =
            (self.text.lines().take(line.unwrap_or(0))).skip(line.unwrap_or(0).saturating_sub(2));
        if near.any(|text| text.contains('\u{a0}')) {
            cause += "; a no-break space (U+00A0) is here, which YAML does not take for a space";
        }
        let line = line.map(|line| line as u64 + self.lines_before);
        Err(Error::new(self.file, line, cause))
    }

    /// Drops the parser's path, but for its last key, and its first position. A second position
    /// is made to count from the top of the file.
    fn reword(self, message: &str) -> String {
        let is_path = |path: &str| !path.contains([' ', '`']);
        let mut text = match message.split_once(": ").filter(|(path, _)| is_path(path)) {
            Some((path, rest)) => match path.rsplit('.').next() {
                Some(key) if !key.is_empty() && !key.ends_with(']') => format!("{key}: {rest}"),
                _ => rest.to_owned(),
            },
            None => message.to_owned(),
        };
        for first in [true, false] {
            let Some((before, after)) = text.split_once(" at line ") else {
                break;
            };
            let Some((line, column)) = after.split_once(" column ") else {
                break;
            };
            let line = line
                .parse()
                .unwrap_or(0u64)
                .saturating_add(self.lines_before);
            let position = if first {
                String::new()
            } else {
                format!(" from line {line}")
            };
            let rest = column.trim_start_matches(|c: char| c.is_ascii_digit());
            text = format!("{before}{position}{rest}");
        }
        if text.starts_with("found character that cannot start any token") {
            text += "; indent with spaces, not tabs, and quote a value that starts with % or @";
        }
        text.chars().filter(|c| !c.is_control()).take(400).collect()
    }

    fn check_limits(self) -> Result<(), Error> {
        if self.is_json {
            return Ok(());
        }
        if self.text.len() > MAX_WHOLE_BYTES {
            let cause = "larger than the limit of 16 MiB; a larger file must list its flows \
                         under `flows:`, each after a `- `, and use no aliases";
            return Err(Error::new(self.file, None, cause));
        }
        let mut depth = 0usize;
        let lines = (self.lines_before + 1..).zip(self.text.lines());
        for (number, line) in lines.filter(|(_, line)| !line.trim_start().starts_with('#')) {
            for byte in line.bytes() {
                match byte {
                    b'[' | b'{' => depth += 1,
                    b']' | b'}' => depth = depth.saturating_sub(1),
                    _ => continue,
                }
                if depth > MAX_NESTING {
                    let cause = format!("brackets nest deeper than the limit of {MAX_NESTING}");
                    return Err(Error::new(self.file, Some(number), cause));
                }
            }
        }
        if may_alias(self.text) {
            // A file has the allowance once, and not for each of its pieces.
            let added = if self.lines_before == 0 {
                MAX_EXPANSION
            } else {
                0
            };
            self.run(Allowance(&Cell::new(self.text.len() + added)))?;
        }
        Ok(())
    }
}

/// Reads a struct from YAML text of up to 16 MiB, which errors call `file`.
pub fn parse_yaml<T: DeserializeOwned>(text: &str, file: &str) -> Result<T, Error> {
    Excerpt::whole(text, file).parse().map(|Keyed(value)| value)
}

/// Reads a YAML value from a command line or a cell.
pub(crate) fn parse_inline<T: DeserializeOwned>(text: &str) -> Result<T, ParseError> {
    Excerpt::whole(text, "")
        .parse()
        .map_err(|error| ParseError(error.cause))
}

pub(crate) fn to_yaml(value: &impl serde::Serialize) -> String {
    serde_yaml::to_string(value).expect("specs are plain data")
}

/// Walks down a path and fails there, because only an error carries a position.
struct FailAt<'a>(&'a [Step<'a>]);

impl<'de> DeserializeSeed<'de> for FailAt<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for FailAt<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("nothing")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        if let [Step::Key(wanted), rest @ ..] = self.0 {
            while let Some(key) = entries.next_key::<String>()? {
                if key.eq_ignore_ascii_case(wanted) {
                    return entries.next_value_seed(FailAt(rest));
                }
                entries.next_value::<IgnoredAny>()?;
            }
        }
        Err(de::Error::custom("here"))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if let [Step::Index(wanted), rest @ ..] = self.0 {
            for _ in 0..*wanted {
                items.next_element::<IgnoredAny>()?;
            }
            items.next_element_seed(FailAt(rest))?;
        }
        Err(de::Error::custom("here"))
    }
}
