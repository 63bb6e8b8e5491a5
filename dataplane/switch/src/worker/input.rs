//! A receive queue, and the forwarding of what it receives.

use std::sync::Arc;

use shiftplane_sched::Nanos;

use super::Route;
use super::owned::Feed;
use super::received::Received;
use crate::bridge::{FloodMeter, Forwarded};
use crate::{Bridge, DropReason, PortId, RxQueue, TxQueue};

/// A worker's way into the bridge.
pub struct BridgeAccess<F> {
    pub bridge: Arc<Bridge>,
    /// By egress port. Empty between bursts.
    pub bursts: Vec<Forwarded<F>>,
}

pub struct Input<R> {
    device: R,
    /// Its place among its worker's.
    queue: usize,
    port: PortId,
    peer: Option<PortId>,
    received: Arc<Received>,
    /// For the ports that have no matches.
    flood_meter: FloodMeter,
    /// By egress port, for those that this worker owns.
    feeds: Vec<Feed>,
}

impl<R: RxQueue> Input<R> {
    pub fn new(device: R, queue: usize, feed: Feed, peer: Option<PortId>, ports: usize) -> Self {
        Self {
            device,
            queue,
            port: feed.in_port,
            peer,
            received: Arc::clone(&feed.received),
            flood_meter: FloodMeter::default(),
            feeds: vec![feed; ports],
        }
    }

    /// Receives a burst into the empty `burst` and passes it on. Tells whether there was one.
    #[inline]
    pub fn poll<T: TxQueue<Frame = R::Frame>>(
        &mut self,
        burst: &mut Forwarded<R::Frame>,
        routes: &mut [Route<T>],
        bridge: Option<&mut BridgeAccess<R::Frame>>,
        now: Nanos,
    ) -> bool {
        // Frames wait in the device, and are not lost, while the peer's worker is behind.
        if let Some(Route::Handoff(sender)) =
            self.peer.and_then(|peer| routes.get_mut(peer.index()))
            && !sender.has_room_for_burst(self.queue)
        {
            return false;
        }
        self.device.receive(&mut burst.frames);
        if burst.frames.is_empty() {
            return false;
        }
        self.received.count(burst.frames.len());
        let times = (now, now);
        match (self.peer, bridge) {
            (Some(peer), _) => self.pass_on(burst, routes, peer.index(), None, times),
            (None, Some(access)) => self.bridge(burst, routes, access, times),
            (None, None) => self.drop_all(burst, DropReason::NoRoute),
        }
        true
    }

    fn bridge<T: TxQueue<Frame = R::Frame>>(
        &mut self,
        burst: &mut Forwarded<R::Frame>,
        routes: &mut [Route<T>],
        BridgeAccess { bridge, bursts }: &mut BridgeAccess<R::Frame>,
        (arrived, now): (Nanos, Nanos),
    ) {
        for frame in burst.frames.drain(..) {
            let outcome = bridge.forward(frame, (self.port, now), &mut self.flood_meter, bursts);
            self.received.bridged(&outcome);
        }
        for (port, burst) in bursts.iter_mut().enumerate() {
            if !burst.frames.is_empty() {
                self.pass_on(burst, routes, port, Some(bridge), (arrived, now));
            }
        }
    }

    #[inline]
    fn pass_on<T: TxQueue<Frame = R::Frame>>(
        &mut self,
        burst: &mut Forwarded<R::Frame>,
        routes: &mut [Route<T>],
        port: usize,
        bridge: Option<&Bridge>,
        (arrived, now): (Nanos, Nanos),
    ) {
        match routes.get_mut(port).zip(self.feeds.get_mut(port)) {
            Some((Route::Owned(owned), feed)) => {
                feed.deliver(burst, &mut owned.output, bridge, (arrived, now))
            }
            Some((Route::Handoff(sender), _)) => {
                sender.send(self.queue, burst, arrived);
                self.drop_all(burst, DropReason::HandoffFull);
            }
            _ => self.drop_all(burst, DropReason::NoRoute),
        }
    }

    #[inline]
    fn drop_all(&self, burst: &mut Forwarded<R::Frame>, reason: DropReason) {
        self.received.dropped(reason, burst.frames.len() as u64);
        burst.frames.clear();
        burst.unmetered = 0;
    }
}
