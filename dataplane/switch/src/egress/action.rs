//! What the control thread may ask of a port, and what it is told.
//!
//! Every box that goes in with an [`Action`] comes back in a [`Reply`] or stays in the port, so a
//! worker never allocates or frees.

use shiftplane_sched::port::{Account, AnyOrder};
use shiftplane_sched::{FlowId, Nanos, Rate, Time};

use super::delays::{DelayCounts, DelayRecord};
use super::spec::{BEST_EFFORT, FlowTerms, PortSpec};
use super::stats::{FlowStats, PortStats};
use crate::classify::Classifier;

/// A request to a port.
pub enum Action {
    /// Starts a flow under a free id. Its rate must be free already. Replies `Done`.
    Admit {
        flow: FlowId,
        terms: FlowTerms,
        delays: Option<DelayRecord>,
    },
    /// Changes a flow's terms, or best-effort's. Replies `Changed`.
    Change { flow: FlowId, terms: FlowTerms },
    /// Asks whether the rate that a change gave up is free yet. Replies `Settled`.
    Settle(Mark),
    /// Asks whether the packets that came under a flow's old terms have left. Replies `Settled`.
    AskApplied { flow: FlowId },
    /// Frees the id, rate and buffers of a flow that no longer matches, if it is no longer live.
    /// Replies `Released` or `StillLive`.
    Release { flow: FlowId },
    /// Replies `Classifier`, with the old one.
    SwapClassifier(Box<Classifier>),
    /// Replies `Flow`. If the flow has a fine histogram, an empty `spare` takes its place.
    ReadFlow {
        flow: FlowId,
        spare: Option<Box<DelayCounts>>,
    },
    /// Gives a flow a fine histogram, or takes it away. Replies `Released`.
    Watch {
        flow: FlowId,
        delays: Option<Box<DelayCounts>>,
    },
    /// Replies `Port`. An empty `spare` takes the place of the port's histogram.
    ReadPort { spare: Option<Box<DelayCounts>> },
    /// While the link is down the port drops its queues and all that arrives. Replies `Done`.
    SetLink { up: bool },
    /// Changes the port's rate, and keeps every stamp and deadline. The rates of live flows must
    /// fit the new one. Replies `Done`.
    SetRate { rate: Rate, catch_up: Nanos },
    /// Gives the port a new scheduler, and keeps its queues. Replies `Reshaped`.
    Reshape(Box<Reshape>),
}

/// A port's answer.
pub enum Reply {
    Done,
    /// If the rate was lowered, the difference drains until this mark settles.
    Changed(Mark),
    Settled(bool),
    StillLive,
    /// With the fine histogram that the port no longer needs.
    Released(Option<Box<DelayCounts>>),
    Classifier(Box<Classifier>),
    Flow(FlowStats, Option<Box<DelayCounts>>),
    Port(PortStats, Option<Box<DelayCounts>>),
    /// With the old scheduler, to be freed.
    Reshaped(Box<Reshape>),
    /// The action named a flow or port that this worker does not have, and comes back undone.
    Misdirected(Action),
}

/// A point on a port's clock, after a change to a flow. Earlier marks mostly settle sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    /// Counts the schedulers that the port has had.
    pub(super) generation: u32,
    pub(super) stamp: Time,
    pub(super) flow: FlowId,
}

/// A new scheduler for a running port. Stamps start afresh, so every earlier [`Mark`] settles.
pub struct Reshape {
    pub(super) spec: PortSpec,
    pub(super) order: AnyOrder,
    /// In order of id, from best-effort.
    pub(super) flows: Vec<(FlowId, Account)>,
    pub(super) best_effort_rate: Rate,
}

impl Reshape {
    /// `spec` keeps the port's `max_flows`, `buffers`, frame sizes and overhead. `flows` gives the
    /// terms of best-effort and of every flow not yet released, and their rates fit the new one.
    pub fn new(spec: PortSpec, flows: impl IntoIterator<Item = (FlowId, FlowTerms)>) -> Box<Self> {
        let mut order = AnyOrder::new(spec.discipline, &spec.link(), spec.tx_ahead);
        let mut accounts = vec![(BEST_EFFORT, Account::default())];
        let mut best_effort_rate = Rate::ZERO;
        order.with(|order| {
            order.reserve_packets(spec.buffers + 1);
            for (flow, FlowTerms { rate, delay, .. }) in flows {
                let mut account = Account::default();
                order.admit(flow, &mut account, rate);
                order.set_delay(flow, delay);
                match flow {
                    BEST_EFFORT => (accounts[0].1, best_effort_rate) = (account, rate),
                    _ => accounts.push((flow, account)),
                }
            }
        });
        accounts.sort_unstable_by_key(|(flow, _)| *flow);
        Box::new(Self {
            spec,
            order,
            flows: accounts,
            best_effort_rate,
        })
    }
}

impl Action {
    pub(super) fn flow(&self) -> Option<FlowId> {
        match *self {
            Self::Admit { flow, .. }
            | Self::Change { flow, .. }
            | Self::Settle(Mark { flow, .. })
            | Self::AskApplied { flow }
            | Self::Release { flow }
            | Self::Watch { flow, .. }
            | Self::ReadFlow { flow, .. } => Some(flow),
            _ => None,
        }
    }
}
