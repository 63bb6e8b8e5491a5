//! What is simulated.

use shiftplane_sched::{FlowId, Nanos};
use shiftplane_switch::{FlowTerms, PortSpec};

use crate::Source;

/// Ports, the routes through them, and the sources that feed those.
#[derive(Clone, Default)]
pub struct Plan {
    pub ports: Vec<PortPlan>,
    /// Each has at least one hop.
    pub routes: Vec<Vec<Hop>>,
    pub sources: Vec<Source>,
    pub seed: u64,
    /// Lifts buffer limits and queue management.
    pub lossless: bool,
    /// Hands frames over `tx_ahead` early, in the order that a live port would.
    pub as_live: bool,
    /// Whether packets may bring rates of their own.
    pub packet_rates: bool,
}

/// A place in [`Plan::routes`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RouteId(pub u32);

impl RouteId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A port and its admitted flows. Its wire is ideal, and its `tx_ahead` zero unless [`Plan::as_live`].
#[derive(Clone)]
pub struct PortPlan {
    pub spec: PortSpec,
    /// By [`FlowId`], so best-effort is first.
    pub flows: Vec<FlowTerms>,
}

/// One port of a route.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    /// A place in [`Plan::ports`].
    pub port: usize,
    pub flow: FlowId,
    pub crossing: Crossing,
}

/// What happens to a packet at a hop, besides waiting its turn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Crossing {
    /// It first waits for all its fragments. The destination always does.
    pub reassemble: bool,
    /// It is cut to the port's `max_frame`, and each fragment is scheduled alone.
    pub fragment: bool,
    /// However early it leaves, it goes on as if it had left at its deadline.
    pub jitter_control: bool,
    /// From this port to the next, or to the destination.
    pub propagation: Nanos,
}

impl Plan {
    /// One port, with a route for each flow under the same number.
    pub fn of_port(port: PortPlan) -> Self {
        let alone = |flow| {
            vec![Hop {
                port: 0,
                flow: FlowId(flow),
                crossing: Crossing::default(),
            }]
        };
        Self {
            routes: (0..port.flows.len() as u32).map(alone).collect(),
            ports: vec![port],
            ..Self::default()
        }
    }

    pub(crate) fn first_port(&self, route: RouteId) -> &PortSpec {
        &self.ports[self.routes[route.index()][0].port].spec
    }
}
