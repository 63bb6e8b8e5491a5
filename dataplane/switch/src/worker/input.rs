//! A receive queue, and the forwarding of what it receives.

use std::sync::Arc;

use shiftplane_sched::Nanos;

use super::Route;
use super::arrival::{Arrival, Backlog};
use super::gaps::Gaps;
use super::owned::Feed;
use super::received::Received;
use crate::bridge::{FloodMeter, Forwarded};
use crate::places::Places;
use crate::{Bridge, DropReason, PortId, RxQueue, TxQueue};

/// The frames that a receive queue is taken to hold, unless the worker is told.
const USUAL_DEPTH: usize = 1024;

/// A worker's way into the bridge.
pub struct BridgeAccess<F> {
    pub bridge: Arc<Bridge>,
    /// By egress port. Empty between bursts.
    pub bursts: Vec<Forwarded<F>>,
}

pub struct Input<R> {
    device: R,
    pub backlog: Backlog,
    /// Its place among its worker's.
    queue: usize,
    pub port: PortId,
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
            backlog: Backlog::new(USUAL_DEPTH),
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
        (gaps, clock): (&mut Gaps, &mut impl FnMut() -> Nanos),
    ) -> bool {
        // Frames wait in the device, and are not lost, while the peer's worker is behind.
        if let Some(Route::Handoff(sender)) =
            self.peer.and_then(|peer| routes.get_mut(peer.index()))
            && !sender.has_room_for_burst(self.queue)
        {
            return false;
        }
        let began = gaps.now();
        self.device.receive(&mut burst.frames);
        let frames = burst.frames.len();
        if frames == 0 {
            self.backlog.emptied(began);
            return false;
        }
        self.received.count(frames);
        // The worker may have been stopped since it last looked, and these be what piled up.
        gaps.received(frames, clock());
        let times = (self.backlog.arrival(frames, began, gaps), &*gaps);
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
        (arrival, gaps): (Arrival, &Gaps),
    ) {
        let now = gaps.now();
        for frame in burst.frames.drain(..) {
            let outcome = bridge.forward(frame, (self.port, now), &mut self.flood_meter, bursts);
            self.received.bridged(&outcome);
        }
        for (port, burst) in bursts.iter_mut().enumerate() {
            if !burst.frames.is_empty() {
                self.pass_on(burst, routes, port, Some(bridge), (arrival, gaps));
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
        (arrival, gaps): (Arrival, &Gaps),
    ) {
        match routes.get_mut(port).zip(self.feeds.get_mut(port)) {
            Some((Route::Owned(owned), feed)) => feed.deliver(
                burst,
                (&mut owned.output, &mut owned.blame),
                bridge,
                (arrival, gaps),
            ),
            Some((Route::Handoff(sender), _)) => {
                sender.send(self.queue, burst, arrival);
                self.drop_all(burst, DropReason::HandoffFull);
            }
            _ => self.drop_all(burst, DropReason::NoRoute),
        }
    }

    #[inline]
    fn drop_all(&self, burst: &mut Forwarded<R::Frame>, reason: DropReason) {
        self.received.dropped(reason, burst.frames.len() as u64);
        burst.frames.clear();
        burst.unmetered = Places::default();
    }
}
