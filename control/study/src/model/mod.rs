//! From a config and a scenario to what the simulator runs.

mod paths;
mod plan;
mod sources;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use paths::Journey;
pub use plan::Setup;
use shiftplane_control::config::Config;
use shiftplane_control::ledger::{Blueprint, Flow};
use shiftplane_control::spec::Name;
use shiftplane_sched::FlowId;
use shiftplane_sim::{RouteId, Source};
use shiftplane_switch::{BEST_EFFORT, PortId};
use shiftplane_text::{Error, quoted};

use crate::Scenario;

pub struct Model {
    /// The config's ports. Those that a path passes have a copy of its flow.
    pub ports: Vec<Blueprint>,
    /// Port by port: best-effort, then the config's flows.
    pub routes: Vec<Route>,
    pub sources: Vec<Source>,
    first_routes: Vec<RouteId>,
    by_name: HashMap<Name, RouteId>,
    journeys: Vec<Journey>,
}

/// A flow, at the port where it starts.
pub struct Route {
    pub port: usize,
    pub id: FlowId,
    /// `None` for best-effort.
    pub flow: Option<Arc<Flow>>,
}

impl Route {
    pub fn name(&self) -> &str {
        self.flow
            .as_ref()
            .map_or(Name::BEST_EFFORT, |flow| &flow.spec.name)
    }
}

impl Model {
    pub fn new(config: &Config, scenario: &Scenario) -> Result<Self, Error> {
        let mut ledger = config.admit()?;
        let mut model = Self {
            ports: ledger.ports().map(|(id, _)| ledger.blueprint(id)).collect(),
            routes: Vec::new(),
            sources: Vec::new(),
            first_routes: Vec::new(),
            by_name: HashMap::new(),
            journeys: Vec::new(),
        };
        for (port, blueprint) in model.ports.iter().enumerate() {
            model.first_routes.push(RouteId(model.routes.len() as u32));
            model.routes.push(Route {
                port,
                id: BEST_EFFORT,
                flow: None,
            });
            for (id, flow) in (1..).map(FlowId).zip(&blueprint.flows) {
                model
                    .by_name
                    .insert(flow.spec.name.clone(), RouteId(model.routes.len() as u32));
                model.routes.push(Route {
                    port,
                    id,
                    flow: Some(Arc::clone(flow)),
                });
            }
        }
        model.add_sources(scenario)?;
        model.add_paths(scenario, &mut ledger)?;
        Ok(model)
    }

    pub fn port_name(&self, port: usize) -> &str {
        &self.ports[port].port.config.name
    }

    /// The port of that name. With no name, the only port, or else the only one with flows.
    pub fn port(&self, name: Option<&str>) -> Result<usize, String> {
        let all = || 0..self.ports.len();
        let found: Vec<_> = match name {
            Some(name) => all().filter(|&port| self.port_name(port) == name).collect(),
            None if self.ports.len() == 1 => vec![0],
            None => all()
                .filter(|&port| !self.ports[port].flows.is_empty())
                .collect(),
        };
        let names = all()
            .map(|port| self.port_name(port))
            .collect::<Vec<_>>()
            .join(", ");
        match (&found[..], name) {
            (&[port], _) => Ok(port),
            (_, Some(name)) => Err(format!(
                "there is no port {}; the ports are {names}",
                quoted(name)
            )),
            (_, None) => Err(format!("say which port is meant, of {names}")),
        }
    }

    /// The port that `port`'s traffic comes in by, if the config leaves only one.
    pub fn ingress(&self, port: usize) -> Option<PortId> {
        let peer_is = |from: usize, to| {
            self.ports[from].port.config.peer.as_deref() == Some(self.port_name(to))
        };
        let mut all = 0..self.ports.len();
        let peer = all.find(|&other| peer_is(port, other) || peer_is(other, port));
        let only_other = (self.ports.len() == 2).then(|| 1 - port);
        peer.or(only_other).map(|port| PortId(port as u16))
    }

    /// The ports that a source, a path or the trace uses, in order.
    pub fn used_ports(&self, trace_port: Option<usize>) -> Vec<usize> {
        let fed = self
            .sources
            .iter()
            .map(|source| self.routes[source.route.index()].port);
        let passed = self
            .journeys
            .iter()
            .flat_map(|journey| &journey.hops)
            .map(|hop| hop.port);
        BTreeSet::from_iter(fed.chain(passed).chain(trace_port))
            .into_iter()
            .collect()
    }

    /// The names of the disciplines at these ports.
    pub fn schedulers(&self, ports: &[usize]) -> String {
        let mut names = Vec::new();
        for &port in ports {
            let name = self.ports[port].port.spec.discipline.name();
            names.extend((!names.contains(&name)).then_some(name));
        }
        names.join("+")
    }

    pub fn route_of(&self, port: usize, flow: FlowId) -> RouteId {
        RouteId(self.first_routes[port].0 + flow.0)
    }

    /// The route of the config's flow of that name.
    pub fn named(&self, name: &str) -> Result<RouteId, String> {
        if let Some(&route) = self.by_name.get(name) {
            return Ok(route);
        }
        let lower = name.to_lowercase();
        let mut alike = self
            .by_name
            .iter()
            .filter(|(known, _)| known.to_lowercase() == lower);
        match (alike.next(), alike.next()) {
            (Some((_, &route)), None) => Ok(route),
            (Some(_), Some(_)) => Err(format!(
                "flow {} could be several that differ in letter case",
                quoted(name)
            )),
            (None, _) => Err(format!("the config has no flow {}", quoted(name))),
        }
    }
}
