//! Who holds what on each port. It does no I/O and has no clock.
//!
//! A change is a [`Draft`], which only reads the ledger. If all of it fits, it becomes a [`Plan`],
//! whose commit cannot fail.

mod blueprint;
mod book;
mod claim;
mod delays;
mod draft;
mod fit;
mod load;
mod overlap;
mod pool;
mod port;
mod terms;
mod warnings;

use std::collections::HashSet;
use std::sync::Arc;

pub use blueprint::Blueprint;
pub(crate) use book::{Book, Entry};
use claim::Claim;
pub(crate) use draft::{Draft, Edit, Plan, PortPlan};
pub(crate) use load::Load;
use pool::Pool;
pub use port::Port;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_sched::Nanos;
use shiftplane_switch::{Classifier, FlowTerms, PortId, PortSpec, Rule};
use shiftplane_text::quoted;
use warnings::ClassifierCost;

use crate::spec::{FlowSpec, Name, suggest};
use crate::{Code, Refusal};

/// Where a flow's terms came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Config,
    Rpc,
}

/// An admitted flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    pub spec: FlowSpec,
    pub terms: FlowTerms,
    pub port: PortId,
    pub origin: Origin,
}

impl Flow {
    /// `None` without a burst, or under a scheduler that promises nothing.
    pub fn delay_bound(&self, port: &PortSpec) -> Option<Nanos> {
        port.bounds(self.terms.delay)
            .delay_bound(self.terms.rate, self.spec.burst?.0)
    }

    /// Its matches, for a switch whose ports have these names.
    pub(crate) fn rules(&self, ports: &[Name]) -> Vec<Rule> {
        self.each_rule(ports).collect()
    }

    fn each_rule(&self, ports: &[Name]) -> impl Iterator<Item = Rule> {
        let id = |name: &Name| {
            ports
                .iter()
                .position(|port| port == name)
                .map(|at| PortId(at as u16))
        };
        (self.spec.matches.0.iter()).map(move |each| Rule {
            in_port: each.in_port.as_ref().and_then(id),
            ..each.rule.clone()
        })
    }

    pub(crate) fn add_to(
        &self,
        classifier: &mut Classifier,
        id: shiftplane_sched::FlowId,
        ports: &[Name],
    ) {
        classifier.insert(
            id,
            self.spec.name.shared(),
            self.spec.priority,
            &self.rules(ports),
        );
    }
}

/// The ports of a switch, and the flows admitted to them.
pub struct Ledger {
    books: Vec<Book>,
    port_names: Arc<[Name]>,
    claims: HashSet<Claim>,
    /// The same matches as `claims`, filed for finding overlaps.
    matches: overlap::Index,
    /// By port.
    classifier_costs: Vec<ClassifierCost>,
    pool: Pool,
}

impl Ledger {
    pub(crate) fn new(ports: Vec<Port>) -> Self {
        let port_names: Arc<[Name]> = ports.iter().map(|port| port.config.name.clone()).collect();
        Self {
            classifier_costs: vec![ClassifierCost::new(port_names.clone()); ports.len()],
            port_names,
            books: ports.into_iter().map(Book::new).collect(),
            claims: HashSet::new(),
            matches: overlap::Index::default(),
            pool: Pool::default(),
        }
    }

    /// In the config's order.
    pub fn ports(&self) -> impl Iterator<Item = (PortId, &Port)> {
        (0..)
            .map(PortId)
            .zip(self.books.iter().map(|book| &book.port))
    }

    /// Finds a port by name.
    pub fn port_id(&self, name: &str) -> Result<PortId, Refusal> {
        if let Some(found) = self.port_names.iter().position(|port| **port == *name) {
            return Ok(PortId(found as u16));
        }
        let names: Vec<&str> = self.port_names.iter().map(|name| &**name).collect();
        let cause = format!(
            "there is no port {}: {}",
            quoted(name),
            suggest(name, &names)
        );
        Err(Refusal::new(Code::NotFound, cause))
    }

    /// The size of the buffer pool.
    pub fn buffers(&self) -> u32 {
        self.pool.size
    }

    pub(crate) fn port_names(&self) -> &[Name] {
        &self.port_names
    }

    pub(crate) fn book(&self, port: PortId) -> &Book {
        &self.books[port.index()]
    }

    pub(crate) fn book_and_names(&mut self, port: PortId) -> (&mut Book, &[Name]) {
        (&mut self.books[port.index()], &self.port_names)
    }

    /// The flow as it is admitted, or else as it drains.
    pub(crate) fn entry(&self, name: &str) -> Option<&Entry> {
        self.books
            .iter()
            .filter_map(|book| book.entry(name))
            .max_by_key(|entry| entry.admitted)
    }

    pub(crate) fn admitted(&self, name: &str) -> Option<&Arc<Flow>> {
        self.entry(name)
            .filter(|entry| entry.admitted)
            .map(|entry| &entry.flow)
    }

    pub(crate) fn all_admitted(&self) -> impl Iterator<Item = &Arc<Flow>> {
        let entries = self.books.iter().flat_map(Book::entries);
        entries
            .filter(|entry| entry.admitted)
            .map(|entry| &entry.flow)
    }

    /// Up to `limit` flows whose names come after `after`, in order.
    pub(crate) fn page(&self, port: Option<PortId>, after: &str, limit: usize) -> Vec<&Entry> {
        let books = port.map_or(&self.books[..], |port| {
            std::slice::from_ref(self.book(port))
        });
        let mut page: Vec<_> = books
            .iter()
            .flat_map(|book| book.entries_after(after).take(limit))
            .collect();
        // A flow that moved is listed where it is admitted, not where it drains.
        page.sort_by_key(|&entry| (&entry.flow.spec.name, !entry.admitted));
        page.dedup_by_key(|entry| &entry.flow.spec.name);
        page.truncate(limit);
        page
    }

    /// Carries out a plan that was made from the ledger as it stands.
    pub(crate) fn commit(&mut self, plan: &Plan) {
        for part in &plan.ports {
            let book = &mut self.books[part.port.index()];
            let cost = &mut self.classifier_costs[part.port.index()];
            if let Some(port) = &part.reshape {
                book.port = port.clone();
            }
            for old in part.edits.iter().filter_map(|edit| edit.old.as_ref()) {
                for held in Claim::all_of(old).filter_map(|claim| self.claims.take(&claim)) {
                    (self.matches).remove(old, &held.region(&self.port_names), held.place);
                }
                cost.remove(old);
                book.remove(&old.spec.name);
            }
            self.claims.reserve(part.edits.len());
            for new in part.edits.iter().filter_map(|edit| edit.new.as_ref()) {
                for mut claim in Claim::all_of(new) {
                    claim.place = self.matches.insert(new, &claim.region(&self.port_names));
                    self.claims.insert(claim);
                }
                cost.add(new);
                book.admit(new);
            }
        }
    }

    /// Commits a switch's first flows, which take their ids in the plan's order.
    pub(crate) fn commit_first(&mut self, plan: Plan) {
        self.commit(&plan);
        for flow in plan.edits().filter_map(|edit| edit.new.as_ref()) {
            self.books[flow.port.index()].hold(flow, &flow.terms);
        }
    }
}
