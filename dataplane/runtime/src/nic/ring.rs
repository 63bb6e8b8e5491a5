//! How full a NIC's transmit ring is, from what its driver says of single descriptors.
//!
//! If a frame that has left seemed to wait for ever, the port would never send again. So a driver is
//! believed only after it has been seen to report frames leaving.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dpdk::Tuning;
use shiftplane_sched::Rate;
use shiftplane_switch::{Burst, Frame, Ring, TxQueue};

use super::family::{Family, Reports};

/// A driver's transmit queue, or a model of one.
pub trait DriverQueue {
    type Frame: Frame;

    fn descriptors(&self) -> u16;

    fn transmit(&mut self, burst: &mut Burst<Self::Frame>);

    /// `rte_eth_tx_descriptor_status`, if it is offered.
    fn is_pending(&mut self, offset: u16) -> Option<bool>;
}

/// A link's speed, which the monitor writes and a worker reads.
#[derive(Clone, Default)]
pub struct LinkSpeed(Arc<AtomicU64>);

impl LinkSpeed {
    pub fn set(&self, speed: Option<Rate>) {
        self.0.store(speed.map_or(0, |speed| speed.0), Relaxed);
    }

    #[inline]
    fn get(&self) -> Option<Rate> {
        Some(Rate(self.0.load(Relaxed))).filter(|speed| speed.0 > 0)
    }
}

/// A NIC's transmit queue, as the ring watch needs it.
pub struct WatchedQueue<Q> {
    queue: Q,
    reports: Reports,
    unreported: Option<u16>,
    link_speed: LinkSpeed,
    handed_over: u64,
    /// `handed_over` at the last answer that was in doubt. `None` once the driver is believed.
    doubted_at: Option<u64>,
}

impl<Q: DriverQueue> WatchedQueue<Q> {
    pub fn new(queue: Q, family: &Family, tuning: &Tuning, link_speed: LinkSpeed) -> Self {
        Self {
            queue,
            reports: family.reports,
            unreported: super::setup::unreported(family, tuning),
            link_speed,
            handed_over: 0,
            doubted_at: Some(0),
        }
    }

    /// Asks about a descriptor that is pending only if more than `frames` are.
    fn ask(&mut self, frames: u16) -> Option<bool> {
        let descriptors = self.queue.descriptors();
        let from_next_free = descriptors.checked_sub(frames)?.checked_sub(1)?;
        match self.reports {
            Reports::Nothing => None,
            Reports::FromNextFree { .. } | Reports::OnlyIfEachFrame => {
                self.queue.is_pending(from_next_free)
            }
            Reports::FromOldest => {
                // As many calls as take in a ring's worth of reports.
                for _ in 0..descriptors / 64 {
                    if !self.queue.is_pending(frames)? {
                        return Some(false);
                    }
                }
                self.queue.is_pending(frames)
            }
            Reports::FromUnfreed => {
                self.queue.transmit(&mut Burst::new());
                self.queue.is_pending(frames)
            }
        }
    }
}

impl<Q: DriverQueue> TxQueue for WatchedQueue<Q> {
    type Frame = Q::Frame;

    #[inline]
    fn transmit(&mut self, burst: &mut Burst<Q::Frame>) {
        let offered = burst.len();
        self.queue.transmit(burst);
        self.handed_over += (offered - burst.len()) as u64;
    }

    #[inline]
    fn ring(&self) -> Option<Ring> {
        Some(Ring {
            descriptors: self.queue.descriptors(),
            unreported: self.unreported.filter(|_| self.doubted_at.is_none()),
            link_speed: self.link_speed.get(),
        })
    }

    fn holds_more_than(&mut self, frames: u64) -> bool {
        let Some(unreported) = self.unreported else {
            return false;
        };
        let Some(doubted_at) = self.doubted_at else {
            return u16::try_from(frames).is_ok_and(|frames| self.ask(frames) == Some(true));
        };
        // The frames furthest back have left, unless the ring is nearly full. But descriptors that
        // were never used also seem sent, so the answer must stay the same for two turns of it.
        let descriptors = self.queue.descriptors();
        if self.ask(descriptors.saturating_sub(64).max(unreported)) != Some(false) {
            self.doubted_at = Some(self.handed_over);
        } else if self.handed_over - doubted_at > 2 * u64::from(descriptors) {
            self.doubted_at = None;
        }
        false
    }
}
