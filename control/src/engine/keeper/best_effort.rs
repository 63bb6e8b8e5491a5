//! Best-effort's rate, and the higher ones that it may still be using.

use std::collections::VecDeque;

use shiftplane_sched::Rate;
use shiftplane_switch::{Action, BEST_EFFORT, FlowTerms, Mark, Reply};

use crate::engine::workers::PortLink;

pub(super) struct BestEffort {
    rate: Rate,
    /// Each earlier rate is held until its mark settles. The oldest is first, and the highest.
    lowered: VecDeque<(Rate, Mark)>,
}

impl BestEffort {
    pub fn new(rate: Rate) -> Self {
        Self {
            rate,
            lowered: VecDeque::new(),
        }
    }

    pub fn rate(&self) -> Rate {
        self.rate
    }

    /// The highest rate that it may still be using.
    pub fn held(&self) -> Rate {
        (self.lowered.front()).map_or(self.rate, |&(held, _)| held.max(self.rate))
    }

    pub fn set(&mut self, rate: Rate, terms: FlowTerms, link: &mut PortLink) {
        let before = std::mem::replace(&mut self.rate, rate);
        if rate == before {
            return;
        }
        let reply = link.ask(Action::Change {
            flow: BEST_EFFORT,
            terms,
        });
        if let (Reply::Changed(mark), true) = (reply, rate < before) {
            // This mark settles last, so it covers every rate up to its own.
            while self.lowered.back().is_some_and(|&(held, _)| held <= before) {
                self.lowered.pop_back();
            }
            self.lowered.push_back((before, mark));
        }
    }

    /// Whether all that best-effort had above `room` has drained.
    pub fn is_within(&mut self, room: Rate, link: &mut PortLink) -> bool {
        while let Some(&(_, mark)) = self.lowered.front().filter(|(held, _)| *held > room) {
            if !matches!(link.ask(Action::Settle(mark)), Reply::Settled(true)) {
                return false;
            }
            self.lowered.pop_front();
        }
        self.rate <= room
    }
}
