//! Which flow a described packet would join, and why.

mod packet;
#[cfg(test)]
mod tests;

use packet::Packet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shiftplane_sched::FlowId;
use shiftplane_switch::{Classifier, PortId, Rule};

use crate::Refusal;
use crate::ledger::{Flow, Ledger};
use crate::spec::{Match, Name};

/// How many losers, and how many near misses, are named for a port.
const MOST_NAMED: usize = 10;

/// A packet to explain.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExplainQuery {
    /// Its fields, as in `proto=udp,dst_ip=192.0.2.7,dst_port=5004`.
    pub packet: String,
    /// The egress port. The default is wherever `in_port` leads, or else every port.
    pub port: Option<String>,
}

/// What would become of a packet.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Explanation {
    /// The packet, with the fields that were left out filled in.
    pub packet: String,
    pub ports: Vec<Verdict>,
}

/// The packet's flow, if it leaves by this port.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Verdict {
    pub port: Name,
    /// A flow's name, or `best-effort`.
    pub flow: String,
    pub reason: String,
    /// The first ten flows that also match, each with why it loses.
    pub outranked: Vec<Rival>,
    /// The first ten flows that miss by one field, each with that field.
    pub near_misses: Vec<Rival>,
}

/// A flow that the packet does not join.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Rival {
    pub flow: Name,
    pub reason: String,
}

/// A flow that the packet meets, and the narrowest of its matches that does.
struct Candidate<'a> {
    flow: &'a Flow,
    matched: &'a Match,
    bits: f64,
}

impl Ledger {
    /// Says which flow a packet would join, and why.
    pub fn explain(&self, query: &ExplainQuery) -> Result<Explanation, Refusal> {
        let refuse = |cause| Refusal::invalid("packet", cause);
        let described = query.packet.parse::<Match>();
        let packet = Packet::new(described.map_err(|error| refuse(error.to_string()))?);
        let packet = packet.map_err(refuse)?;
        let in_port = packet.0.in_port.as_deref();
        let in_port = in_port.map(|name| self.port_id(name)).transpose()?;
        let ports = match query.port.as_deref().filter(|name| !name.is_empty()) {
            Some(name) => vec![self.port_id(name)?],
            None => self.ways_out(in_port),
        };
        let verdict = |port| self.verdict(&packet, in_port, port);
        Ok(Explanation {
            packet: packet.0.to_string(),
            ports: ports.into_iter().map(verdict).collect(),
        })
    }

    /// The ingress port's peer, or the other ports of its bridge.
    fn ways_out(&self, in_port: Option<PortId>) -> Vec<PortId> {
        let ports = self.ports().map(|(port, _)| port);
        match in_port.map(|port| (port, self.peer_of(port))) {
            None => ports.collect(),
            Some((_, Some(peer))) => vec![peer],
            Some((from, None)) => {
                let is_bridged = |&port: &PortId| port != from && self.peer_of(port).is_none();
                ports.filter(is_bridged).collect()
            }
        }
    }

    /// Either end may be the one that names the other.
    fn peer_of(&self, port: PortId) -> Option<PortId> {
        let own = &self.book(port).port.config;
        let peer = self.ports().find(|(_, other)| {
            let other = &other.config;
            own.peer.as_ref() == Some(&other.name) || other.peer.as_ref() == Some(&own.name)
        });
        peer.map(|(peer, _)| peer)
    }

    fn verdict(&self, packet: &Packet, in_port: Option<PortId>, port: PortId) -> Verdict {
        let (mut candidates, mut near_misses) = (Vec::new(), Vec::new());
        for entry in self.book(port).entries().filter(|entry| entry.admitted) {
            match Candidate::of(&entry.flow, packet) {
                Some(candidate) => candidates.push(candidate),
                None if near_misses.len() < MOST_NAMED => {
                    near_misses.extend(near_miss(&entry.flow, packet));
                }
                None => {}
            }
        }
        // The workers' own classifier picks the winner, from a real frame.
        let mut classifier = Classifier::default();
        for (id, candidate) in (1..).map(FlowId).zip(&candidates) {
            (candidate.flow).add_to(&mut classifier, id, self.port_names());
        }
        let chosen = classifier.classify(&packet.frame(), in_port.unwrap_or(PortId(u16::MAX)));
        let mut verdict = Verdict {
            port: self.port_names()[port.index()].clone(),
            flow: Name::BEST_EFFORT.into(),
            reason: "no flow matches it".into(),
            outranked: Vec::new(),
            near_misses,
        };
        if let Some(place) = chosen.index().checked_sub(1) {
            let winner = candidates.remove(place);
            candidates.sort_by(|a, b| {
                let by_priority = b.flow.spec.priority.cmp(&a.flow.spec.priority);
                by_priority.then(b.bits.total_cmp(&a.bits))
            });
            let losers = candidates.iter().take(MOST_NAMED);
            verdict.outranked = losers.map(|loser| loser.beaten_by(&winner)).collect();
            verdict.flow = winner.flow.spec.name.to_string();
            verdict.reason = format!("it matches {}", winner.matched);
        }
        verdict
    }
}

impl<'a> Candidate<'a> {
    fn of(flow: &'a Flow, packet: &Packet) -> Option<Self> {
        let met = (flow.spec.matches.0.iter()).filter(|each| packet.misses(each).next().is_none());
        let weighed = met.map(|matched| Self {
            flow,
            matched,
            // The ingress port is kept by name, outside the rule.
            bits: (Rule {
                in_port: matched.in_port.as_ref().map(|_| PortId(0)),
                ..matched.rule.clone()
            })
            .fixed_bits(),
        });
        weighed.max_by(|a, b| a.bits.total_cmp(&b.bits))
    }

    fn beaten_by(&self, winner: &Self) -> Rival {
        let (own, winning) = (self.flow.spec.priority, winner.flow.spec.priority);
        let bits = |candidate: &Self| (candidate.bits * 100.0).round() / 100.0;
        let cause = if own < winning {
            format!("its priority is {own}, against {winning}")
        } else if self.bits < winner.bits {
            format!("it fixes {} bits, against {}", bits(self), bits(winner))
        } else {
            "it ties, and its name comes later".into()
        };
        Rival {
            flow: self.flow.spec.name.clone(),
            reason: format!("also matches, with {}, but {cause}", self.matched),
        }
    }
}

fn near_miss(flow: &Flow, packet: &Packet) -> Option<Rival> {
    flow.spec.matches.0.iter().find_map(|each| {
        let mut misses = packet.misses(each);
        let key = misses.next().filter(|_| misses.next().is_none())?;
        let value = |of: &Match| of.fields().find(|&(name, _)| name == key);
        let had = value(&packet.0).map_or("none".into(), |(_, value)| value);
        Some(Rival {
            flow: flow.spec.name.clone(),
            reason: format!("needs {key}={}, and the packet has {had}", value(each)?.1),
        })
    })
}
