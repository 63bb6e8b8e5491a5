//! Admits a flow at every hop or at none.
//!
//! Each switch first holds the flow for a while. Only when all do is any told to keep it. Until
//! then, a client that dies leaves nothing but holds, which run out.

use serde::Serialize;
use shiftplane_control::ledger::Origin;
use shiftplane_control::request::Options;
use shiftplane_control::rpc::Client;
use shiftplane_control::spec::FlowSpec;
use shiftplane_control::units::{RateSpec, Size, Span};
use shiftplane_control::view::FlowView;
use shiftplane_control::{Code, Refusal};
use shiftplane_sched::{Bytes, Rate};
use shiftplane_text::Error;

use super::{HopQuote, PathFile, Quote};

/// What `path release` did.
#[derive(Serialize)]
pub struct Released {
    pub name: String,
    /// How many hops had the flow.
    pub released: usize,
    pub hops: usize,
}

struct Party {
    client: Client,
    flow: FlowSpec,
    /// Whether this run may have put the flow there.
    ours: bool,
    /// Whether it may have been told to keep it.
    confirmed: bool,
}

impl PathFile {
    /// It is safe to repeat, and then completes a reservation that was cut short.
    pub fn reserve(&self, hold: Span, wait: Option<Span>) -> Result<Quote, Error> {
        let clients = self.clients()?;
        if let Some((index, _)) = self.hops().find(|(_, hop)| hop.fragment || hop.reassemble) {
            return Err(self.error(self.at_hop(index, "a switch does not fragment or reassemble")));
        }
        let quote = self.quote()?;
        let mut parties = Vec::new();
        for (index, (mut client, there)) in clients.into_iter().zip(&quote.hops).enumerate() {
            // An answer that takes longer comes after the first hold has run out.
            client.timeout = hold.into();
            let flow = self
                .flow_at(index, there)
                .map_err(|cause| self.error(cause))?;
            parties.push(Party {
                client,
                flow,
                ours: false,
                confirmed: false,
            });
        }
        let options = Options {
            hold: Some(hold),
            wait,
            ..Options::default()
        };
        let outcome = (self.each(&mut parties, |party| party.hold(options)))
            .and_then(|()| self.each(&mut parties, Party::confirm));
        outcome
            .map(|()| quote)
            .map_err(|cause| self.error(format!("{cause}; {}", undo(&mut parties))))
    }

    /// Goes on past a switch that does not answer, and is safe to repeat.
    pub fn release(&self) -> Result<Released, Error> {
        let (mut released, mut failures) = (0, Vec::new());
        for (index, mut client) in self.clients()?.into_iter().enumerate() {
            match self.release_at(index, &mut client) {
                Ok(had_it) => released += usize::from(had_it),
                Err(cause) => failures.push(self.at_hop(index, cause)),
            }
        }
        if !failures.is_empty() {
            return Err(self.error(format!(
                "{}; the other hops are released",
                failures.join("; ")
            )));
        }
        Ok(Released {
            name: self.name.to_string(),
            released,
            hops: self.hops.len(),
        })
    }

    fn release_at(&self, index: usize, client: &mut Client) -> Result<bool, String> {
        let name = self.name_at(index)?;
        let Some(flow) = admitted(client, &name).map_err(|refusal| refusal.message)? else {
            return Ok(false);
        };
        if flow.origin == Origin::Config || flow.port != self.hops[index].0.port {
            return Err(format!(
                "its flow `{name}` is not this path's, and is left alone"
            ));
        }
        client
            .delete_flow(&name, Options::default())
            .map(|_| true)
            .map_err(|refusal| refusal.message)
    }

    fn clients(&self) -> Result<Vec<Client>, Error> {
        let each = self.hops().map(|(index, hop)| {
            let client = hop.client().map_err(|refusal| refusal.message);
            let client =
                client.and_then(|client| client.ok_or("it needs a `socket` or a `url`".into()));
            client.map_err(|cause| self.error(self.at_hop(index, cause)))
        });
        each.collect()
    }

    fn flow_at(&self, index: usize, there: &HopQuote) -> Result<FlowSpec, String> {
        let hop = &self.hops[index].0;
        let rate = RateSpec::Fixed(Rate(there.rate_bps));
        let mut flow = FlowSpec::new(self.name_at(index)?, hop.port.clone(), rate);
        flow.burst = Some(Size(Bytes(there.burst_bytes)));
        // The switch then refuses any later change to its port that would break the path's bound.
        flow.max_delay = there.own_bound.map(Span);
        (flow.min_frame, flow.delay, flow.priority) = (self.min_frame, hop.delay, self.priority);
        flow.matches = hop.matches.as_ref().unwrap_or(&self.matches).clone();
        if flow.matches.is_empty() {
            return Err(self.at_hop(index, "the flow has no `match`, so no packet would join it"));
        }
        Ok(flow)
    }

    fn each(
        &self,
        parties: &mut [Party],
        step: impl Fn(&mut Party) -> Result<(), Refusal>,
    ) -> Result<(), String> {
        let mut numbered = parties.iter_mut().enumerate();
        numbered.try_for_each(|(index, party)| {
            step(party).map_err(|refusal| self.at_hop(index, refusal))
        })
    }
}

impl Party {
    fn hold(&mut self, options: Options) -> Result<(), Refusal> {
        let is_kept = |flow: FlowView| flow.spec == self.flow && flow.expires_in_ns.is_none();
        if admitted(&mut self.client, &self.flow.name)?.is_some_and(is_kept) {
            return Ok(());
        }
        // With no answer there may be a hold too, but the name may as well be another's flow.
        self.client.put_flow(&self.flow, options)?;
        self.ours = true;
        Ok(())
    }

    fn confirm(&mut self) -> Result<(), Refusal> {
        if !self.ours {
            return Ok(());
        }
        self.confirmed = true;
        self.client
            .confirm_flow(&self.flow.name)
            .map(drop)
            .map_err(|mut refusal| {
                if refusal.code == Code::NotFound {
                    refusal.message = "its hold ran out; ask for a longer --hold".into();
                }
                refusal
            })
    }

    /// Whether the flow is gone from there, or will be.
    fn withdraw(&mut self) -> bool {
        match self
            .ours
            .then(|| self.client.delete_flow(&self.flow.name, Options::default()))
        {
            Some(Err(refusal)) => refusal.code == Code::NotFound || !self.confirmed,
            _ => true,
        }
    }
}

/// Takes back what this run did, and says how that went.
fn undo(parties: &mut [Party]) -> String {
    let numbered = (1..).zip(parties);
    let stuck: Vec<_> = numbered
        .filter_map(|(hop, party)| (!party.withdraw()).then(|| format!("hop {hop}")))
        .collect();
    if stuck.is_empty() {
        return "nothing was reserved".into();
    }
    format!(
        "{} may have kept the flow, so run `path release`",
        stuck.join(" and ")
    )
}

fn admitted(client: &mut Client, name: &str) -> Result<Option<FlowView>, Refusal> {
    match client.admitted_flow(name) {
        Err(refusal) if refusal.code == Code::NotFound => Ok(None),
        answer => answer.map(Some),
    }
}
