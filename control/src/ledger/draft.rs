//! A change in the making.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use shiftplane_sched::Rate;
use shiftplane_switch::PortId;

use super::terms::terms_for;
use super::{Claim, Flow, Ledger, Origin, Port};
use crate::spec::{FlowSpec, Name, PortConfig};
use crate::{Code, Refusal};

/// One flow before and after. At least one of the two is there.
#[derive(Clone)]
pub(crate) struct Edit {
    pub old: Option<Arc<Flow>>,
    pub new: Option<Arc<Flow>>,
    /// It gets a queue of its own, whatever an earlier flow of its name has left on the port.
    pub starts_afresh: bool,
}

impl Edit {
    fn new(old: Option<Arc<Flow>>, new: Option<Arc<Flow>>) -> Self {
        Self {
            old,
            new,
            starts_afresh: false,
        }
    }

    pub fn flow(&self) -> &Arc<Flow> {
        self.new
            .as_ref()
            .or(self.old.as_ref())
            .expect("an edit has a flow")
    }

    pub fn name(&self) -> &Name {
        &self.flow().spec.name
    }
}

/// A change that fits.
#[derive(Default)]
pub(crate) struct Plan {
    /// Only the ports that change.
    pub ports: Vec<PortPlan>,
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    pub unchanged: usize,
}

/// One port's part of a plan. A flow that moves is removed in one part and added in another.
pub(crate) struct PortPlan {
    pub port: PortId,
    pub reshape: Option<Port>,
    pub edits: Vec<Edit>,
    /// Its flows' delays can be kept only once what it gives up has drained.
    pub drain_first: bool,
}

impl Plan {
    pub fn edits(&self) -> impl Iterator<Item = &Edit> {
        self.ports.iter().flat_map(|part| &part.edits)
    }
}

pub(crate) struct Draft<'a> {
    ledger: &'a Ledger,
    /// As they will be.
    ports: Vec<Port>,
    edits: IndexMap<Name, Edit>,
}

impl<'a> Draft<'a> {
    pub fn new(ledger: &'a Ledger) -> Self {
        let ports = ledger.ports().map(|(_, port)| port.clone()).collect();
        Self {
            ledger,
            ports,
            edits: IndexMap::new(),
        }
    }

    /// Changes a port's settings. This comes before any flow.
    pub fn reshape(&mut self, id: PortId, config: PortConfig) -> Result<(), Refusal> {
        let port = &mut self.ports[id.index()];
        *port = Port::new(config, port.link_speed, port.spec.buffers)?;
        Ok(())
    }

    /// Fits a port to the speed of its link. This comes before any flow.
    pub fn set_link_speed(&mut self, id: PortId, speed: Rate) -> Result<(), Refusal> {
        let port = &mut self.ports[id.index()];
        *port = Port::new(port.config.clone(), Some(speed), port.spec.buffers)?;
        Ok(())
    }

    /// Admits a flow, or replaces the one of that name.
    pub fn put(&mut self, spec: FlowSpec, origin: Origin) -> Result<&Arc<Flow>, Refusal> {
        let name = spec.name.clone();
        if name.is_empty() {
            return Err(Refusal::new(Code::Invalid, "a flow has no `name`"));
        }
        let flow = self
            .resolve(spec, origin)
            .map_err(|refusal| refusal.about("flow", &name))?;
        let old = self.ledger.admitted(&name).cloned();
        let new = old
            .clone()
            .filter(|old| **old == flow)
            .unwrap_or_else(|| Arc::new(flow));
        self.add(name, Edit::new(old, Some(new))).map(Edit::flow)
    }

    /// Removes a flow, if it is admitted.
    pub fn delete(&mut self, name: &Name) -> Result<(), Refusal> {
        match self.ledger.admitted(name).cloned() {
            None if !self.mentions(name) => Ok(()),
            old => self.add(name.clone(), Edit::new(old, None)).map(drop),
        }
    }

    pub fn mentions(&self, name: &str) -> bool {
        self.edits.contains_key(name)
    }

    pub fn port(&self, id: PortId) -> &Port {
        &self.ports[id.index()]
    }

    /// Checks the change as a whole.
    pub fn finish(mut self) -> Result<Plan, Refusal> {
        self.restate_flows_of_reshaped_ports()?;
        let mut plan = Plan {
            unchanged: self.edits.len(),
            ..Plan::default()
        };
        self.edits.retain(|_, edit| edit.old != edit.new);
        plan.unchanged -= self.edits.len();
        self.check_claims()?;

        let mut parts: Vec<_> = (self.ledger.ports().zip(self.ports))
            .map(|((port, old), new)| {
                let reshape = (*old != new).then_some(new);
                PortPlan {
                    port,
                    reshape,
                    edits: Vec::new(),
                    drain_first: false,
                }
            })
            .collect();
        for mut edit in self.edits.into_values() {
            match (&edit.old, &edit.new) {
                (None, _) => plan.added += 1,
                (_, None) => plan.removed += 1,
                _ => plan.changed += 1,
            }
            let port = edit.flow().port;
            if let Some(left) = edit.old.take_if(|old| old.port != port) {
                parts[left.port.index()]
                    .edits
                    .push(Edit::new(Some(left), None));
            }
            edit.starts_afresh = edit.old.is_none() && !self.ledger.book(port).resumes(edit.flow());
            parts[port.index()].edits.push(edit);
        }
        parts.retain(|part| part.reshape.is_some() || !part.edits.is_empty());
        // A refusal that waiting cannot cure comes first.
        parts
            .iter()
            .try_for_each(|part| self.ledger.check_capacity(part))?;
        for part in &mut parts {
            self.ledger.check_draining(part)?;
            part.drain_first = self.ledger.check_delays(part)?;
        }
        Ok(Plan {
            ports: parts,
            ..plan
        })
    }

    fn add(&mut self, name: Name, edit: Edit) -> Result<&Edit, Refusal> {
        match self.edits.entry(name) {
            indexmap::map::Entry::Vacant(place) => Ok(place.insert(edit)),
            indexmap::map::Entry::Occupied(first) => {
                Err(Refusal::invalid("name", "is used twice").about("flow", first.key()))
            }
        }
    }

    fn resolve(&self, mut spec: FlowSpec, origin: Origin) -> Result<Flow, Refusal> {
        if spec.name.eq_ignore_ascii_case(Name::BEST_EFFORT) {
            return Err(Refusal::invalid("name", "is kept for unmatched traffic"));
        }
        let find = |key, name: &Name| {
            let unknown = |refusal| Refusal::new(Code::Invalid, refusal).with("key", key);
            self.ledger.port_id(name).map_err(unknown)
        };
        let id = find("port", &spec.port)?;
        for name in spec
            .matches
            .0
            .iter()
            .filter_map(|each| each.in_port.as_ref())
        {
            find("match", name)?;
        }
        let port = self.port(id);
        // A million flows share one copy of the name.
        spec.port = port.config.name.clone();
        Ok(Flow {
            terms: terms_for(&spec, port)?,
            spec,
            port: id,
            origin,
        })
    }

    /// Shares, bounds and buffers all follow from the port.
    fn restate_flows_of_reshaped_ports(&mut self) -> Result<(), Refusal> {
        let ledger = self.ledger;
        for (id, old) in ledger.ports() {
            if old.spec == self.port(id).spec {
                continue;
            }
            for entry in ledger.book(id).entries().filter(|entry| entry.admitted) {
                if !self.mentions(&entry.flow.spec.name) {
                    self.put(entry.flow.spec.clone(), entry.flow.origin)?;
                }
            }
        }
        Ok(())
    }

    fn check_claims(&self) -> Result<(), Refusal> {
        let mut claimed = HashSet::with_capacity(self.edits.len());
        let flows = self.edits.values().filter_map(|edit| edit.new.as_ref());
        for claim in flows.flat_map(Claim::all_of) {
            let stays = |held: &&Claim| !self.mentions(&held.flow.spec.name);
            if let Some(earlier) =
                claimed
                    .get(&claim)
                    .or(self.ledger.claims.get(&claim).filter(stays))
            {
                return Err(claim.conflict_with(earlier));
            }
            claimed.insert(claim);
        }
        Ok(())
    }
}
