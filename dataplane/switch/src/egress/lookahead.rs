//! Loads what the next departures will read, one link of the chain after each burst.

use shiftplane_sched::port::Foretold;

use super::flow::Flow;
use super::queue::Queues;
use crate::device::Frame;

/// The flows that were named after the last two bursts.
#[derive(Default)]
pub struct Lookahead {
    batches: [Foretold; 2],
    newer: bool,
}

impl Lookahead {
    /// `foretell` names more flows.
    #[inline(always)]
    pub fn step<F: Frame>(
        &mut self,
        flows: &[Flow],
        queues: &Queues<F>,
        foretell: impl FnOnce(&mut Foretold),
    ) {
        let records = |batch: usize| {
            let ids = self.batches[batch].flows().iter();
            ids.filter_map(|id| flows.get(id.index()))
        };
        let (newer, older) = (usize::from(self.newer), usize::from(!self.newer));
        records(older).for_each(|flow| queues.prefetch_frame(&flow.queue));
        records(newer).for_each(|flow| queues.prefetch_head(&flow.queue));

        self.newer = !self.newer;
        let batch = &mut self.batches[older];
        batch.clear();
        foretell(batch);
        (batch.flows().iter()).for_each(|id| Flow::prefetch(flows, id.index()));
    }
}
