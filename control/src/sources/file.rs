//! Merges the config file with what the RPC has changed, at the start and at each reload.

use std::collections::HashSet;

use shiftplane_switch::PortId;
use shiftplane_text::Error;

use super::{Effects, FileSettings, Holds, Proposal, Sources};
use crate::config::Config;
use crate::ledger::{Draft, Ledger, Origin};
use crate::spec::{FlowSpec, Name, PortChange, PortConfig};
use crate::store::{Record, Saved, SavedFlow, SavedPort};
use crate::{Code, Refusal};

/// A switch as it starts.
pub(crate) struct First {
    pub ledger: Ledger,
    pub sources: Sources,
    /// What the file has made out of date in the store.
    pub records: Vec<Record>,
    pub overridden: Vec<Name>,
}

impl Sources {
    /// The file's ports, with the stored changes that still stand.
    pub fn ports(config: &Config, saved: &Saved) -> Vec<PortConfig> {
        let merge = |port: &PortConfig| match saved.ports.get(&port.name) {
            Some(saved) => saved.over(port),
            None => port.clone(),
        };
        config.ports.iter().map(merge).collect()
    }

    /// Admits the file's flows and the stored ones together.
    pub fn first(config: &Config, saved: &Saved, pool: Option<u32>) -> Result<First, Error> {
        let ports = Self::ports(config, saved);
        let mut ledger = Ledger::new(config.checked_ports(&ports)?);
        let mut draft = Draft::new(&ledger);
        let stored = |name: &str| saved.flows.get(name).map(|flow| (&flow.spec, flow.deleted));
        let mut effects = merge_flows(config, &mut draft, stored)?;
        let hidden: HashSet<_> = effects.hidden.iter().map(|(name, _)| name).collect();
        for SavedFlow { spec, deleted } in saved.flows.values() {
            if draft.mentions(&spec.name) {
                continue;
            }
            if !deleted {
                let put = draft.put(spec.clone(), Origin::Rpc);
                put.map_err(|refusal| saved.no_longer_fits(&refusal))?;
            } else if !hidden.contains(&spec.name) {
                effects.records.push(Record::Forget(spec.name.clone()));
            }
        }
        let plan =
            draft
                .finish()
                .map_err(|refusal| match refusal.text("flow").and_then(stored) {
                    Some((_, false)) => saved.no_longer_fits(&refusal),
                    _ => config.locate(&refusal),
                })?;
        ledger.commit_first(plan);
        config.divide_pool(&mut ledger, pool)?;

        for (name, before) in &saved.ports {
            let place = ports.iter().position(|port| port.name == *name);
            let saved = place.and_then(|at| SavedPort::between(&config.ports[at], &ports[at]));
            if saved.as_ref() != Some(before) {
                effects.records.push(Record::Port(name.clone(), saved));
            }
        }
        let mut sources = Self {
            file: FileSettings::of(config),
            hidden: Default::default(),
            holds: Holds::default(),
        };
        let records = std::mem::take(&mut effects.records);
        let overridden = std::mem::take(&mut effects.overridden);
        sources.commit(effects);
        Ok(First {
            ledger,
            sources,
            records,
            overridden,
        })
    }

    pub(super) fn reload(&self, ledger: &Ledger) -> Result<Proposal, Refusal> {
        let no_file = || Refusal::new(Code::Invalid, "this switch was not started from a file");
        let invalid = |error: Error| Refusal::new(Code::Invalid, error);
        let config = Config::load(self.file.path.as_ref().ok_or_else(no_file)?).map_err(invalid)?;
        self.file.check_needs_no_restart(&config).map_err(invalid)?;
        let located = |refusal: Refusal| Refusal {
            message: config.locate(&refusal).to_string(),
            ..refusal
        };

        let mut draft = Draft::new(ledger);
        let mut port_records = Vec::new();
        for (id, (before, now)) in (0..)
            .map(PortId)
            .zip(self.file.ports.iter().zip(&config.ports))
        {
            let saved = SavedPort::between(before, &draft.port(id).config);
            let merged = saved.map_or_else(|| now.clone(), |saved| saved.over(now));
            port_records.push(Record::Port(
                now.name.clone(),
                SavedPort::between(now, &merged),
            ));
            draft.reshape(id, merged).map_err(located)?;
        }
        let by_rpc = |name: &str| match ledger.admitted(name) {
            Some(flow) if self.holds.expiry(name).is_none() => {
                (flow.origin == Origin::Rpc).then_some((&flow.spec, false))
            }
            _ => self.hidden.get(name).map(|entry| (entry, true)),
        };
        let mut effects = merge_flows(&config, &mut draft, by_rpc).map_err(invalid)?;
        effects.records.append(&mut port_records);
        for flow in ledger.all_admitted() {
            let name = &flow.spec.name;
            match (draft.mentions(name), self.holds.expiry(name)) {
                (true, Some(_)) => effects.holds.push((name.clone(), None)),
                (false, _) if flow.origin == Origin::Config => draft.delete(name)?,
                _ => {}
            }
        }
        let still_hidden: HashSet<_> = effects.hidden.iter().map(|(name, _)| name).collect();
        for name in self
            .hidden
            .keys()
            .filter(|name| !still_hidden.contains(name))
        {
            if by_rpc(name).is_some_and(|(_, deleted)| deleted) {
                effects.records.push(Record::Forget(name.clone()));
            }
        }
        effects.file = Some(FileSettings::of(&config));
        Ok(Proposal {
            plan: draft.finish().map_err(located)?,
            effects,
        })
    }
}

/// Puts the file's flows that the RPC does not override. `by_rpc` gives the terms that the RPC put
/// under a name, or the file's entry that it deleted, and whether it was deleted.
fn merge_flows<'a>(
    config: &Config,
    draft: &mut Draft,
    by_rpc: impl Fn(&str) -> Option<(&'a FlowSpec, bool)>,
) -> Result<Effects, Error> {
    let mut effects = Effects::default();
    let mut hidden = HashSet::new();
    config.for_each_flow(|flow| {
        let name = flow.name.clone();
        let known = by_rpc(&name);
        // A deletion stands while the entry is the same, and other terms while it differs.
        let is_hidden = known.is_some_and(|(spec, deleted)| deleted == (*spec == flow));
        if hidden.contains(&name) || (is_hidden && draft.mentions(&name)) {
            return Err(Refusal::invalid("name", "is used twice").about("flow", &name));
        }
        if is_hidden {
            hidden.insert(name.clone());
            effects.overridden.push(name.clone());
            effects.hidden.push((name, Some(flow)));
        } else {
            effects.records.extend(known.map(|_| Record::Forget(name)));
            draft.put(flow, Origin::Config)?;
        }
        Ok(())
    })?;
    Ok(effects)
}

impl FileSettings {
    fn of(config: &Config) -> Self {
        Self {
            path: config.path.clone(),
            control: config.control.clone(),
            dpdk: config.dpdk.clone(),
            bridge: config.bridge.clone(),
            ports: config.ports.clone(),
        }
    }

    fn check_needs_no_restart(&self, config: &Config) -> Result<(), Error> {
        const RESTART: &str = "changes only with a restart";
        let names = |ports: &[PortConfig]| Vec::from_iter(ports.iter().map(|p| p.name.clone()));
        let sections = [
            ("control", self.control == config.control),
            ("dpdk", self.dpdk == config.dpdk),
            ("bridge", self.bridge == config.bridge),
            ("ports", names(&self.ports) == names(&config.ports)),
        ];
        if let Some((section, _)) = sections.into_iter().find(|(_, same)| !same) {
            let what = if section == "ports" {
                "list"
            } else {
                "section"
            };
            return Err(config.error_at(section, "", format!("the `{section}` {what} {RESTART}")));
        }
        for (index, (before, now)) in self.ports.iter().zip(&config.ports).enumerate() {
            let rest = serde_json::json!(PortChange::of(before).applied_to(now));
            let before = serde_json::json!(before);
            let mut keys = rest.as_object().into_iter().flatten();
            if let Some((key, _)) = keys.find(|(key, value)| before[key] != **value) {
                return Err(config.port_error(index, key, RESTART));
            }
        }
        Ok(())
    }
}
