//! The poll loop's body: receive, pass on, transmit, and answer the control thread.

mod assemble;
mod handoff;
mod input;
mod link;
mod output;
mod ring_watch;

use std::sync::Arc;

pub use assemble::{PortParts, assemble};
pub use handoff::HANDOFF_FRAMES;
use input::{BridgeAccess, Input, Received};
use link::ControlLink;
pub use link::{Request, WorkerLink};
use output::Output;
use shiftplane_sched::Nanos;

use crate::{Action, Bridge, Burst, Reply, RxQueue, TxQueue};

/// Bounds how long the control thread can keep a worker from its packets.
const REQUESTS_PER_POLL: usize = 4;

/// A port that this worker owns.
struct Owned<T: TxQueue> {
    output: Output<T>,
    from_others: Vec<handoff::Receiver<T::Frame>>,
    /// Of each of the port's receive queues, whichever worker reads it.
    received: Vec<Arc<Received>>,
}

/// How this worker reaches a port.
enum Route<T: TxQueue> {
    Owned(Box<Owned<T>>),
    Handoff(handoff::Sender<T::Frame>),
    None,
}

/// One core's share of the switch.
pub struct Worker<R, T: TxQueue> {
    inputs: Vec<Input<R>>,
    /// By [`PortId`].
    routes: Vec<Route<T>>,
    burst: Burst<T::Frame>,
    bridge: Option<BridgeAccess<T::Frame>>,
    control: ControlLink,
    receiving: bool,
    /// The last poll's time, if it received anything.
    busy_since: Option<Nanos>,
}

impl<R: RxQueue, T: TxQueue<Frame = R::Frame>> Worker<R, T> {
    /// Has the ports with no peer forward through `bridge`. Give every worker the same one.
    pub fn join_bridge(&mut self, bridge: Arc<Bridge>) {
        let bursts = self.routes.iter().map(|_| Burst::new()).collect();
        self.bridge = Some(BridgeAccess { bridge, bursts });
    }

    /// One turn of the loop. Returns false if the worker had nothing to do and holds no frame, so
    /// that it could sleep.
    pub fn poll(&mut self, now: Nanos) -> bool {
        let mut received = self.receiving && self.receive(now);
        let mut holding = false;
        for route in &mut self.routes {
            if let Route::Owned(owned) = route {
                received |= owned.take_handoffs(&mut self.burst, now);
                holding |= owned.output.transmit(now);
            }
        }
        let answered = !self.control.requests.is_empty() && self.answer(now);

        let vitals = &self.control.vitals;
        vitals.last_poll.set(now.0);
        if let Some(since) = std::mem::replace(&mut self.busy_since, received.then_some(now)) {
            vitals.busy.add(now.saturating_sub(since).0);
        }
        received || holding || answered
    }

    #[inline]
    fn receive(&mut self, now: Nanos) -> bool {
        let mut any = false;
        for input in &mut self.inputs {
            any |= input.poll(&mut self.burst, &mut self.routes, self.bridge.as_mut(), now);
        }
        any
    }

    #[cold]
    fn answer(&mut self, now: Nanos) -> bool {
        for _ in 0..REQUESTS_PER_POLL {
            if self.control.replies.is_full() {
                break;
            }
            let Ok(request) = self.control.requests.pop() else {
                break;
            };
            let reply = self.carry_out(request, now);
            // Cannot fail: only this thread fills the ring, and it had room.
            let _ = self.control.replies.push(reply);
        }
        true
    }

    fn carry_out(&mut self, request: Request, now: Nanos) -> Reply {
        match request {
            Request::Port(port, action) => match self.routes.get_mut(port.index()) {
                Some(Route::Owned(owned)) => return owned.apply(action, now),
                _ => return Reply::Misdirected(action),
            },
            Request::StopReceiving => self.receiving = false,
            Request::Halt => {
                self.receiving = false;
                for route in &mut self.routes {
                    if let Route::Owned(owned) = route {
                        while owned.take_handoffs(&mut self.burst, now) {}
                        owned.output.halt();
                    }
                }
            }
        }
        Reply::Done
    }
}

impl<T: TxQueue> Owned<T> {
    #[inline]
    fn take_handoffs(&mut self, burst: &mut Burst<T::Frame>, now: Nanos) -> bool {
        let mut any = false;
        for ring in &mut self.from_others {
            let mut taken = 0;
            while taken < crate::BURST
                && let Some(origin) = ring.receive(burst)
            {
                taken += burst.len();
                self.output
                    .receive(burst, origin.port, (origin.arrived, now));
            }
            any |= taken > 0;
        }
        any
    }

    fn apply(&mut self, action: Action, now: Nanos) -> Reply {
        let mut reply = self.output.egress.apply(action, now);
        if let Reply::Port(stats, _) = &mut reply {
            stats.queued_packets += self.output.staged() as u32;
            stats.device_stuck = self.output.is_stuck(now);
            for received in &self.received {
                received.add_to(stats);
            }
        }
        reply
    }
}
