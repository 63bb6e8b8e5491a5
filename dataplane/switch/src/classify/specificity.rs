//! How specific a rule is, in a form that can be shown.

use super::{Pattern, Rule};

impl Rule {
    /// The header bits that it fixes. A range of n ports leaves log₂ n free.
    pub fn fixed_bits(&self) -> f64 {
        Pattern::of(self).map_or(0.0, |Pattern { shape, ranges, .. }| {
            let by_ranges = 32.0 - (ranges.breadth() as f64).log2();
            f64::from(shape.fixed_bits) + if shape.ranged { by_ranges } else { 0.0 }
        })
    }
}
