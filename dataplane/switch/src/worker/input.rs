//! A receive queue, and the forwarding of what it receives.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use shiftplane_sched::Nanos;

use super::Route;
use super::handoff::Origin;
use crate::bridge::FloodMeter;
use crate::{Bridge, Burst, DropReason, PortId, PortStats, RxQueue, TxQueue};

/// What one receive queue has seen. Its worker writes, and the port's owner reads.
#[derive(Default)]
#[repr(align(64))]
pub struct Received {
    packets: AtomicU64,
    flood_copies: AtomicU64,
    not_learnt: AtomicU64,
    drops: [AtomicU64; DropReason::ALL.len()],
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
    }

    #[inline]
    fn dropped(&self, reason: DropReason, frames: u64) {
        add(&self.drops[reason as usize], frames);
    }
}

/// A worker's way into the bridge.
pub struct BridgeAccess<F> {
    pub bridge: Arc<Bridge>,
    /// By egress port. Empty between bursts.
    pub bursts: Vec<Burst<F>>,
}

pub struct Input<R> {
    pub device: R,
    pub port: PortId,
    pub peer: Option<PortId>,
    pub received: Arc<Received>,
    pub flood_meter: FloodMeter,
}

impl<R: RxQueue> Input<R> {
    /// Receives a burst into the empty `burst` and passes it on. Tells whether there was one.
    #[inline]
    pub fn poll<T: TxQueue<Frame = R::Frame>>(
        &mut self,
        burst: &mut Burst<R::Frame>,
        routes: &mut [Route<T>],
        bridge: Option<&mut BridgeAccess<R::Frame>>,
        now: Nanos,
    ) -> bool {
        let mut to_peer = self.peer.and_then(|peer| routes.get_mut(peer.index()));
        // Frames wait in the device, and are not lost, while the peer's worker is behind.
        if let Some(Route::Handoff(sender)) = &mut to_peer
            && !sender.has_room_for_burst()
        {
            return false;
        }
        self.device.receive(burst);
        if burst.is_empty() {
            return false;
        }
        add(&self.received.packets, burst.len() as u64);
        match (to_peer, bridge) {
            (Some(route), _) => self.pass_on(burst, route, now),
            (None, Some(access)) => self.bridge(burst, routes, access, now),
            (None, None) => self.pass_on(burst, &mut Route::<T>::None, now),
        }
        true
    }

    fn bridge<T: TxQueue<Frame = R::Frame>>(
        &mut self,
        burst: &mut Burst<R::Frame>,
        routes: &mut [Route<T>],
        BridgeAccess { bridge, bursts }: &mut BridgeAccess<R::Frame>,
        now: Nanos,
    ) {
        for frame in burst.drain(..) {
            let outcome = bridge.forward(frame, (self.port, now), &mut self.flood_meter, bursts);
            add(&self.received.flood_copies, outcome.copies);
            add(&self.received.not_learnt, outcome.not_learnt.into());
            if let Some((reason, frames)) = outcome.dropped {
                self.received.dropped(reason, frames);
            }
        }
        for (burst, route) in bursts.iter_mut().zip(routes) {
            if !burst.is_empty() {
                self.pass_on(burst, route, now);
            }
        }
    }

    #[inline]
    fn pass_on<T: TxQueue<Frame = R::Frame>>(
        &self,
        burst: &mut Burst<R::Frame>,
        route: &mut Route<T>,
        now: Nanos,
    ) {
        let (port, arrived) = (self.port, now);
        let reason = match route {
            Route::Owned(owned) => return owned.output.receive(burst, port, (arrived, now)),
            Route::Handoff(sender) => {
                sender.send(burst, Origin { port, arrived });
                DropReason::HandoffFull
            }
            Route::None => DropReason::NoRoute,
        };
        self.received.dropped(reason, burst.len() as u64);
        burst.clear();
    }
}
