//! Turns a request into a proposal.

use std::sync::Arc;

use shiftplane_sched::{Nanos, Rate};
use shiftplane_text::quoted;

use super::{Effects, Proposal, Sources};
use crate::ledger::{Draft, Ledger, Origin};
use crate::request::{Batch, Change, MAX_BATCH, Options};
use crate::spec::{FlowSpec, Name, PortChange};
use crate::store::{Record, SavedPort};
use crate::units::{RateSpec, show_rate};
use crate::{Code, Refusal};

struct Proposer<'a> {
    sources: &'a Sources,
    ledger: &'a Ledger,
    draft: Draft<'a>,
    effects: Effects,
    create: bool,
    expiry: Option<Nanos>,
}

impl Sources {
    pub fn propose(
        &self,
        ledger: &Ledger,
        change: &Change,
        options: &Options,
        now: Nanos,
    ) -> Result<Proposal, Refusal> {
        options.check(change)?;
        let mut proposer = Proposer {
            sources: self,
            ledger,
            draft: Draft::new(ledger),
            effects: Effects::default(),
            create: options.create,
            expiry: options.hold.map(|hold| now + hold.0),
        };
        match change {
            Change::Put(spec) => proposer.put(spec)?,
            Change::Delete(name) if ledger.entry(name).is_none() => return Err(no_flow(name)),
            Change::Delete(name) => proposer.delete(name)?,
            Change::Confirm(name) => {
                proposer.put(&ledger.admitted(name).ok_or_else(|| no_flow(name))?.spec)?
            }
            Change::Batch(batch) => proposer.batch(batch)?,
            Change::Port(name, change) => proposer.port(name, change)?,
            Change::Reload => return self.reload(ledger),
        }
        Ok(Proposal {
            plan: proposer.draft.finish()?,
            effects: proposer.effects,
        })
    }
}

pub(crate) fn no_flow(name: &str) -> Refusal {
    Refusal::new(Code::NotFound, format!("there is no flow {}", quoted(name)))
}

impl<'a> Proposer<'a> {
    fn batch(&mut self, batch: &Batch) -> Result<(), Refusal> {
        if batch.put.len().max(batch.delete.len()) > MAX_BATCH {
            let cause = format!("a batch may put {MAX_BATCH} flows and delete as many, at most");
            return Err(Refusal::new(Code::TooLarge, cause));
        }
        batch.put.iter().try_for_each(|spec| self.put(spec))?;
        batch.delete.iter().try_for_each(|name| self.delete(name))
    }

    fn put(&mut self, spec: &FlowSpec) -> Result<(), Refusal> {
        let name = &spec.name;
        let old = self.ledger.admitted(name);
        let is_held = self.sources.holds.expiry(name).is_some();
        let is_same = old.is_some_and(|old| old.spec == *spec);
        let may_replace = match self.expiry {
            Some(_) => is_same && is_held,
            None => is_same || !self.create,
        };
        if old.is_some() && !may_replace {
            let cause = "it exists already; change it, or choose another name";
            return Err(Refusal::new(Code::Exists, cause).about("flow", name));
        }
        if is_held || self.expiry.is_some() {
            self.effects.holds.push((name.clone(), self.expiry));
        }
        let in_file = self.in_file(name);
        let origin = match in_file {
            Some(entry) if entry == spec && self.expiry.is_none() => Origin::Config,
            _ => Origin::Rpc,
        };
        let flow = Arc::clone(self.draft.put(spec.clone(), origin)?);
        if self.expiry.is_some() || (is_same && !is_held) {
            return Ok(());
        }
        self.effects.records.push(match origin {
            Origin::Config => Record::Forget(name.clone()),
            Origin::Rpc => Record::Put(flow),
        });
        if let Some(entry) = in_file {
            let hidden = (origin == Origin::Rpc).then(|| entry.clone());
            self.effects.hidden.push((name.clone(), hidden));
        }
        Ok(())
    }

    fn delete(&mut self, name: &Name) -> Result<(), Refusal> {
        self.draft.delete(name)?;
        if self.sources.holds.expiry(name).is_some() {
            self.effects.holds.push((name.clone(), None));
        } else if let Some(entry) = self.in_file(name) {
            self.effects
                .records
                .push(Record::Deleted(Box::new(entry.clone())));
            self.effects
                .hidden
                .push((name.clone(), Some(entry.clone())));
        } else if self.ledger.admitted(name).is_some() {
            self.effects.records.push(Record::Forget(name.clone()));
        }
        Ok(())
    }

    fn port(&mut self, name: &Name, change: &PortChange) -> Result<(), Refusal> {
        let id = self.ledger.port_id(name)?;
        let port = self.draft.port(id);
        if let (Some(RateSpec::Fixed(rate)), Some(speed)) = (change.rate, port.link_speed)
            && rate > speed
        {
            return Err(faster_than_link(rate, speed).about("port", name));
        }
        let config = change.applied_to(&port.config);
        let saved = SavedPort::between(&self.sources.file.ports[id.index()], &config);
        self.effects.records.push(Record::Port(name.clone(), saved));
        self.draft.reshape(id, config)
    }

    fn in_file(&self, name: &str) -> Option<&'a FlowSpec> {
        let in_force = self
            .ledger
            .admitted(name)
            .filter(|flow| flow.origin == Origin::Config);
        in_force
            .map(|flow| &flow.spec)
            .or_else(|| self.sources.hidden.get(name))
    }
}

fn faster_than_link(rate: Rate, speed: Rate) -> Refusal {
    let cause = format!(
        "{} is above the link's {}",
        show_rate(rate),
        show_rate(speed)
    );
    Refusal::invalid("rate", cause).with("link_speed_bps", speed.0)
}
