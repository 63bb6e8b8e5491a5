//! The model under one discipline.

use shiftplane_control::ledger::Blueprint;
use shiftplane_sched::{Discipline, Nanos, Rate};
use shiftplane_sim::{Crossing, Hop, Path, Plan, PortPlan, Shape, Stage};
use shiftplane_switch::PortSpec;

use super::{Journey, Model};

/// A plan, and what theory says of it.
pub struct Setup {
    pub plan: Plan,
    /// By route, for the flows that declare a burst.
    pub bounds: Vec<Option<Nanos>>,
}

impl Model {
    /// With no `discipline`, each port keeps the config's.
    pub fn setup(
        &self,
        discipline: Option<Discipline>,
        used: &[usize],
        as_live: bool,
    ) -> Result<Setup, String> {
        let ports = self
            .ports
            .iter()
            .enumerate()
            .map(|(port, blueprint)| match discipline {
                _ if !used.contains(&port) => Ok(placeholder()),
                Some(discipline) => {
                    port_plan(&blueprint.clone().with_discipline(discipline), as_live)
                }
                None => port_plan(blueprint, as_live),
            });
        let mut plan = Plan {
            ports: ports.collect::<Result<_, _>>()?,
            sources: self.sources.clone(),
            as_live,
            ..Plan::default()
        };
        let mut bounds = Vec::new();
        for route in &self.routes {
            let (port, flow, crossing) = (route.port, route.id, Crossing::default());
            plan.routes.push(vec![Hop {
                port,
                flow,
                crossing,
            }]);
            bounds.push(
                route
                    .flow
                    .as_ref()
                    .and_then(|flow| flow.delay_bound(&plan.ports[port].spec)),
            );
        }
        for journey in &self.journeys {
            plan.routes[journey.route.index()] = journey.hops.clone();
            bounds[journey.route.index()] = self.provide_for(journey, &mut plan);
        }
        Ok(Setup { plan, bounds })
    }

    /// Sets buffers aside for the flow's burst as it grows along the path. Returns its bound.
    fn provide_for(&self, journey: &Journey, plan: &mut Plan) -> Option<Nanos> {
        let flow = self.routes[journey.route.index()].flow.as_ref()?;
        let stages = journey.hops.iter().map(|hop| {
            let port = &plan.ports[hop.port];
            let terms = port.flows[hop.flow.index()];
            Stage {
                port: port.spec,
                rate: Some(terms.rate),
                delay: terms.delay,
                crossing: hop.crossing,
            }
        });
        let path = Path::new(flow.terms.rate, journey.frames, &stages.collect::<Vec<_>>()).ok()?;
        let bound = path
            .bound(Shape::LeakyBucket {
                burst: flow.spec.burst?.0,
            })
            .ok()?;
        for (hop, there) in journey.hops.iter().zip(&bound.hops).skip(1) {
            let port = &mut plan.ports[hop.port];
            let terms = &mut port.flows[hop.flow.index()];
            let bounds = port.spec.bounds(terms.delay);
            terms.set_aside = bounds.buffers_for(there.rate, there.burst, there.min_frame);
            terms.queue_limit = terms
                .queue_limit
                .max(bounds.backlog_bound(there.rate, there.burst));
            port.spec.buffers = port.spec.buffers.saturating_add(terms.set_aside);
        }
        Some(bound.delay)
    }
}

/// Keeps an unused port's place, without its tables.
fn placeholder() -> PortPlan {
    PortPlan {
        spec: PortSpec {
            max_flows: 1,
            buffers: 1,
            ..PortSpec::new(Rate::MIN)
        },
        flows: Vec::new(),
    }
}

fn port_plan(blueprint: &Blueprint, as_live: bool) -> Result<PortPlan, String> {
    let reserved = || blueprint.flows.iter().map(|flow| flow.terms);
    blueprint.port.check_delays(reserved()).map_err(|fault| {
        format!(
            "port `{}` cannot keep every flow's delay: {fault}",
            blueprint.port.config.name
        )
    })?;
    let mut spec = blueprint.port.spec;
    if !as_live {
        spec.tx_ahead = Nanos::ZERO;
    }
    Ok(PortPlan {
        spec,
        flows: std::iter::once(blueprint.best_effort())
            .chain(reserved())
            .collect(),
    })
}
