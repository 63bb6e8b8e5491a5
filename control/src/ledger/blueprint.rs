//! One port with its first flows, ready to be built.

use std::sync::Arc;

use shiftplane_sched::{Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, BEST_EFFORT, Classifier, DelayRecord, Egress, FlowTerms, Frame, PortId,
};

use super::terms::terms_at;
use super::{Draft, Flow, Ledger, Origin, Port};
use crate::Refusal;
use crate::spec::{FlowSpec, Name, Scheduler};

/// One port with its first flows.
#[derive(Clone)]
pub struct Blueprint {
    pub port: Port,
    /// In the config's order, so the first is `FlowId(1)`.
    pub flows: Vec<Arc<Flow>>,
    port_names: Arc<[Name]>,
}

impl Ledger {
    /// Admits more flows, all or none, to ports that have not started.
    pub fn admit_all(&mut self, flows: impl IntoIterator<Item = FlowSpec>) -> Result<(), Refusal> {
        let mut draft = Draft::new(self);
        for flow in flows {
            draft.put(flow, Origin::Config)?;
        }
        let plan = draft.finish()?;
        self.commit_first(plan);
        Ok(())
    }

    /// A port as the config has it.
    pub fn blueprint(&self, port: PortId) -> Blueprint {
        let book = self.book(port);
        let seated = book
            .entries()
            .filter_map(|entry| Some((entry.seat?.id, &entry.flow)));
        let mut seated: Vec<_> = seated.collect();
        seated.sort_unstable_by_key(|&(id, _)| id);
        Blueprint {
            port: book.port.clone(),
            flows: seated
                .into_iter()
                .map(|(_, flow)| Arc::clone(flow))
                .collect(),
            port_names: Arc::clone(&self.port_names),
        }
    }
}

impl Blueprint {
    /// The flows with their ids.
    pub fn seats(&self) -> impl Iterator<Item = (FlowId, &Flow)> {
        (1..).map(FlowId).zip(self.flows.iter().map(|flow| &**flow))
    }

    /// The same rates under another discipline, for a comparison: no `max_delay` is checked again.
    pub fn with_discipline(mut self, discipline: Discipline) -> Self {
        (self.port.config.scheduler, self.port.spec.discipline) =
            (Scheduler(discipline), discipline);
        for flow in self.flows.iter_mut().map(Arc::make_mut) {
            let terms = terms_at(flow.terms.rate, &flow.spec, &self.port);
            let buffers = &mut self.port.spec.buffers;
            *buffers = (*buffers - flow.terms.set_aside).saturating_add(terms.set_aside);
            flow.terms = terms;
        }
        self
    }

    pub fn best_effort(&self) -> FlowTerms {
        let reserved = Rate(self.flows.iter().map(|flow| flow.terms.rate.0).sum());
        self.port
            .best_effort_terms(self.port.best_effort_rate(reserved))
    }

    pub fn classifier(&self) -> Box<Classifier> {
        let mut classifier = Box::<Classifier>::default();
        self.seats()
            .for_each(|(id, flow)| flow.add_to(&mut classifier, id, &self.port_names));
        classifier
    }

    /// The port at time zero, with every flow admitted and matched.
    pub fn egress<F: Frame>(&self) -> Egress<F> {
        self.egress_with(|_| None)
    }

    /// Like [`Self::egress`], with the delay histogram that `delays` gives each flow.
    pub(crate) fn egress_with<F: Frame>(
        &self,
        mut delays: impl FnMut(FlowId) -> Option<DelayRecord>,
    ) -> Egress<F> {
        let mut egress = Egress::new(self.port.spec);
        let flows = self.seats().map(|(id, flow)| (id, flow.terms));
        for (flow, terms) in flows.chain([(BEST_EFFORT, self.best_effort())]) {
            egress.apply(
                Action::Admit {
                    flow,
                    terms,
                    delays: delays(flow),
                },
                Nanos::ZERO,
            );
        }
        egress.apply(Action::SwapClassifier(self.classifier()), Nanos::ZERO);
        egress
    }
}
