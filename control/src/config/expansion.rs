//! Measures a document as it would be with its aliases written out, and stops at a limit.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, VariantAccess, Visitor};

/// The bytes that are left. A value takes one, and text its length too.
#[derive(Clone, Copy)]
pub(super) struct Allowance<'a>(pub &'a Cell<usize>);

impl Allowance<'_> {
    fn spend<E: de::Error>(self, length: usize) -> Result<(), E> {
        let left = self.0.get().checked_sub(1 + length);
        let cause = "aliases expand beyond the limit of 8 MiB, or of none in a file above 16 MiB";
        self.0.set(left.ok_or_else(|| E::custom(cause))?);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Allowance<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

macro_rules! visit_scalars {
    ($($method:ident($($value:ty)?)),*) => {$(
        fn $method<E: de::Error>(self $(, _: $value)?) -> Result<(), E> {
            self.spend(0)
        }
    )*};
}

impl<'de> Visitor<'de> for Allowance<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    visit_scalars! {
        visit_unit(), visit_none(), visit_bool(bool), visit_f64(f64),
        visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self)?.is_some() {}
        self.spend(0)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while entries.next_entry_seed(self, self)?.is_some() {}
        self.spend(0)
    }

    /// A value with a `!tag`.
    fn visit_enum<A: de::EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        tagged.variant_seed(self)?.1.newtype_variant_seed(self)
    }
}
