//! A port's `spare` policy.

use std::fmt;
use std::str::FromStr;

use shiftplane_sched::Spare;

use super::{choose, scalar};
use crate::units::ParseError;

const NAMES: [&str; 3] = ["shared", "best-effort", "banked"];
const POLICIES: [Spare; 3] = [Spare::Shared, Spare::BestEffort, Spare::Banked];

/// The name of a use for spare capacity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SparePolicy(pub Spare);

impl FromStr for SparePolicy {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        choose("policy", &text.replace('_', "-"), &NAMES).map(|found| Self(POLICIES[found]))
    }
}

impl fmt::Display for SparePolicy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut named = POLICIES.into_iter().zip(NAMES);
        named
            .find(|&(policy, _)| policy == self.0)
            .map_or(Ok(()), |(_, name)| f.pad(name))
    }
}

scalar!(SparePolicy, "shared, best-effort or banked", "string");
