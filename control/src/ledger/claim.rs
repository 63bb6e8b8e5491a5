//! Finds two flows with the same match and priority on one port.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::Flow;
use super::overlap::{Place, Region};
use crate::spec::{Match, Name};
use crate::{Code, Refusal};

/// One match of one flow. Claims are equal if they would take the same packets at the same rank.
pub(super) struct Claim {
    pub flow: Arc<Flow>,
    index: u32,
    /// Where the search for overlaps keeps it, once it is in the ledger.
    pub place: Place,
}

impl Claim {
    pub fn all_of(flow: &Arc<Flow>) -> impl Iterator<Item = Self> {
        (0..flow.spec.matches.0.len() as u32).map(|index| Self {
            flow: Arc::clone(flow),
            index,
            place: 0,
        })
    }

    pub fn region(&self, ports: &[Name]) -> Region {
        Region::of(self.key().2, ports)
    }

    pub fn conflict_with(&self, earlier: &Self) -> Refusal {
        let (_, priority, matched) = self.key();
        let other = &*earlier.flow.spec.name;
        let cause = format!(
            "flow `{other}` has the same match ({matched}) at priority {priority}; \
             change the match or the priority"
        );
        (Refusal::new(Code::MatchConflict, cause).about("flow", &self.flow.spec.name))
            .with("key", "match")
            .with("conflicts_with", other)
    }

    fn key(&self) -> (u16, i32, &Match) {
        (
            self.flow.port.0,
            self.flow.spec.priority,
            &self.flow.spec.matches.0[self.index as usize],
        )
    }
}

impl PartialEq for Claim {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Claim {}

impl Hash for Claim {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key().hash(hasher);
    }
}
