//! What one receive queue has seen. Its worker writes, and the port's owner reads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::bridge::Outcome;
use crate::{DropReason, PortStats};

#[derive(Default)]
#[repr(align(64))]
pub struct Received {
    packets: AtomicU64,
    flood_copies: AtomicU64,
    not_learnt: AtomicU64,
    drops: [AtomicU64; DropReason::ALL.len()],
    /// The one count that other workers write too.
    limited_at_egress: AtomicU64,
}

/// With one writer, this needs no locked instruction.
#[inline]
fn add(count: &AtomicU64, amount: u64) {
    count.store(count.load(Relaxed) + amount, Relaxed);
}

impl Received {
    pub fn add_to(&self, stats: &mut PortStats) {
        stats.rx_packets += self.packets.load(Relaxed);
        stats.flood_copies += self.flood_copies.load(Relaxed);
        stats.not_learnt += self.not_learnt.load(Relaxed);
        for (&reason, count) in DropReason::ALL.iter().zip(&self.drops) {
            stats.drops[reason] += count.load(Relaxed);
        }
        stats.drops[DropReason::FloodLimit] += self.limited_at_egress.load(Relaxed);
    }

    #[inline]
    pub fn count(&self, frames: usize) {
        add(&self.packets, frames as u64);
    }

    #[inline]
    pub fn bridged(&self, outcome: &Outcome) {
        add(&self.flood_copies, outcome.copies + outcome.limited);
        add(&self.not_learnt, outcome.not_learnt.into());
        if outcome.limited > 0 {
            self.dropped(DropReason::FloodLimit, outcome.limited);
        }
        if let Some((reason, frames)) = outcome.dropped {
            self.dropped(reason, frames);
        }
    }

    #[inline]
    pub fn dropped(&self, reason: DropReason, frames: u64) {
        add(&self.drops[reason as usize], frames);
    }

    pub fn limited_at_egress(&self, frames: u64) {
        self.limited_at_egress.fetch_add(frames, Relaxed);
    }
}
