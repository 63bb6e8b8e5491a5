//! Records each packet's delay in its port's histogram and its flow's.

mod bucket;
mod coarse;
mod fine;

use std::sync::Arc;

use bucket::Bucket;
pub use coarse::{CoarseDelays, DelayBlock};
pub use fine::{DelayCounts, Delays};
use shiftplane_sched::{FlowId, Nanos};

use super::random::Random;
use crate::device::BURST;

/// How many flows of a port may have a fine histogram.
pub const MOST_FINE_FLOWS: usize = 1_024;
/// For two bursts: one that makes it nearly full, and one more.
const ROOM: usize = 2 * BURST;

/// Where a flow's delays are to go.
pub enum DelayRecord {
    Fine(Box<DelayCounts>),
    /// The sender keeps the block too, so that the worker never frees it.
    Coarse(Arc<DelayBlock>),
}

/// How one flow's delays are recorded.
#[derive(Clone, Copy, Default)]
pub struct Sampling(u8);

pub struct Recorder {
    /// Histograms are seldom in the cache, and recording many delays at once lets the misses overlap.
    unrecorded: [(FlowId, Bucket); ROOM],
    len: usize,
    port: Box<DelayCounts>,
    blocks: Vec<Option<Arc<DelayBlock>>>,
    /// In order of id.
    fine: Vec<(FlowId, Box<DelayCounts>)>,
    random: Random,
}

impl Sampling {
    const FINE: u8 = 0x80;

    /// How many times its coarse counts have been halved.
    #[inline(always)]
    fn halvings(self) -> u8 {
        self.0 % u64::BITS as u8
    }
}

impl Recorder {
    pub fn new(flows: usize) -> Self {
        Self {
            unrecorded: [Default::default(); ROOM],
            len: 0,
            port: DelayCounts::new(),
            blocks: vec![None; flows.div_ceil(DelayBlock::FLOWS)],
            fine: Vec::with_capacity(MOST_FINE_FLOWS),
            random: Random::default(),
        }
    }

    /// Call [`Self::record_if_full`] at least once a burst, and [`Self::record`] before any read.
    #[inline(always)]
    pub fn note(&mut self, flow: FlowId, delay: Nanos) {
        self.unrecorded[self.len % ROOM] = (flow, Bucket::of(delay));
        self.len += 1;
    }

    #[inline(always)]
    pub fn record_if_full(&mut self, flows: &mut [impl AsMut<Sampling>]) {
        if self.len >= BURST {
            self.record(flows);
        }
    }

    #[inline(never)]
    pub fn record(&mut self, flows: &mut [impl AsMut<Sampling>]) {
        let (len, mut random) = (std::mem::take(&mut self.len).min(ROOM), self.random);
        for &(flow, bucket) in &self.unrecorded[..len] {
            self.port.count(bucket);
            let sampling = flows[flow.index()].as_mut();
            if let Some(block) = &self.blocks[DelayBlock::number_of(flow)] {
                let is_sampled = random.next() <= u64::MAX >> sampling.halvings();
                if block.count(flow, bucket, is_sampled) {
                    block.halve(flow, random.next());
                    sampling.0 += 1;
                }
            }
            if sampling.0 & Sampling::FINE != 0
                && let Ok(place) = self.fine.binary_search_by_key(&flow, |(id, _)| *id)
            {
                self.fine[place].1.count(bucket);
            }
        }
        self.random = random;
    }

    pub fn keep_block(&mut self, flow: FlowId, block: Arc<DelayBlock>) {
        self.blocks[DelayBlock::number_of(flow)].get_or_insert(block);
    }

    /// Gives a flow a fine histogram, or none. Returns the old one, or the new if there is no room.
    pub fn set_fine(
        &mut self,
        flow: FlowId,
        sampling: &mut Sampling,
        counts: Option<Box<DelayCounts>>,
    ) -> Option<Box<DelayCounts>> {
        match (self.place_of(flow), counts) {
            (Ok(place), Some(counts)) => Some(std::mem::replace(&mut self.fine[place].1, counts)),
            (Ok(place), None) => {
                sampling.0 &= !Sampling::FINE;
                Some(self.fine.remove(place).1)
            }
            (Err(place), Some(counts)) if self.fine.len() < MOST_FINE_FLOWS => {
                sampling.0 |= Sampling::FINE;
                self.fine.insert(place, (flow, counts));
                None
            }
            (Err(_), counts) => counts,
        }
    }

    /// The flow's fine histogram, if it has one, trades places with `spare`.
    pub fn swap_fine(&mut self, flow: FlowId, spare: &mut Option<Box<DelayCounts>>) {
        if let (Some(spare), Ok(place)) = (spare, self.place_of(flow)) {
            std::mem::swap(&mut self.fine[place].1, spare);
        }
    }

    /// The port's histogram trades places with `spare`.
    pub fn swap_port(&mut self, spare: &mut Option<Box<DelayCounts>>) {
        if let Some(spare) = spare {
            std::mem::swap(&mut self.port, spare);
        }
    }

    fn place_of(&self, flow: FlowId) -> Result<usize, usize> {
        self.fine.binary_search_by_key(&flow, |(id, _)| *id)
    }
}
