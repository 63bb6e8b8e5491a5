//! The poll loop's body: receive, pass on, transmit, and answer the control thread.

mod arrival;
mod assemble;
mod blame;
mod gaps;
mod handoff;
mod input;
mod link;
mod output;
mod owned;
mod received;
mod ring_watch;

use std::sync::Arc;

use arrival::Backlog;
pub use assemble::{PortParts, assemble};
use gaps::Gaps;
pub use handoff::HANDOFF_FRAMES;
use input::{BridgeAccess, Input};
use link::ControlLink;
pub use link::{Request, WorkerLink};
use owned::Owned;
use shiftplane_sched::Nanos;

use crate::bridge::Forwarded;
use crate::{Bridge, PortId, Reply, RxQueue, TxQueue};

/// Bounds how long the control thread can keep a worker from its packets.
const REQUESTS_PER_POLL: usize = 4;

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
    burst: Forwarded<T::Frame>,
    bridge: Option<BridgeAccess<T::Frame>>,
    control: ControlLink,
    receiving: bool,
    gaps: Gaps,
    /// The last poll's time, if it received anything.
    busy_since: Option<Nanos>,
}

impl<R: RxQueue, T: TxQueue<Frame = R::Frame>> Worker<R, T> {
    /// Has the ports with no peer forward through `bridge`. Give every worker the same one.
    pub fn join_bridge(&mut self, bridge: Arc<Bridge>) {
        for (port, route) in (0..).map(PortId).zip(&self.routes) {
            if let Route::Owned(owned) = route {
                bridge.set_has_matches(port, owned.has_matches());
            }
        }
        let bursts = self.routes.iter().map(|_| Forwarded::new()).collect();
        self.bridge = Some(BridgeAccess { bridge, bursts });
    }

    /// Lets the worker tell a long poll from a stall, by the CPU time that its thread has had.
    pub fn set_cpu_clock(&mut self, clock: impl FnMut() -> Nanos + Send + 'static) {
        self.gaps.cpu_clock = Some(Box::new(clock));
    }

    /// Says how many frames can wait in each of a port's receive queues, which bounds how long
    /// they can have waited. It is zero for a device that makes them on demand.
    pub fn set_receive_depth(&mut self, port: PortId, frames: usize) {
        for input in self.inputs.iter_mut().filter(|input| input.port == port) {
            input.backlog = Backlog::new(frames);
        }
    }

    /// Says that the worker was meant to sleep this long since its last poll, which is no stall.
    pub fn slept(&mut self, time: Nanos) {
        self.gaps.excuse(time);
        (self.inputs.iter_mut()).for_each(|input| input.backlog.excuse(time));
    }

    /// One turn of the loop, which takes no time. Returns false if the worker had nothing to do
    /// and holds no frame, so that it could sleep.
    pub fn poll(&mut self, now: Nanos) -> bool {
        self.poll_by(|| now)
    }

    /// The same by a clock that runs on. It is read at the start, and after each burst received.
    pub fn poll_by(&mut self, mut clock: impl FnMut() -> Nanos) -> bool {
        let began = clock();
        self.gaps.begin_poll(began);
        let mut received = self.receiving && self.receive(&mut clock);
        let mut holding = false;
        let bridge = self.bridge.as_ref().map(|access| &*access.bridge);
        for route in &mut self.routes {
            if let Route::Owned(owned) = route {
                received |=
                    owned.take_handoffs(&mut self.burst, bridge, (&mut self.gaps, &mut clock));
                holding |= owned.transmit(&self.gaps);
            }
        }
        let now = self.gaps.now();
        let answered = !self.control.requests.is_empty() && self.answer(now);

        let vitals = &self.control.vitals;
        vitals.last_poll.set(now.0);
        if let Some(since) = std::mem::replace(&mut self.busy_since, received.then_some(began)) {
            vitals.busy.add(began.saturating_sub(since).0);
        }
        received || holding || answered
    }

    #[inline]
    fn receive(&mut self, clock: &mut impl FnMut() -> Nanos) -> bool {
        let mut any = false;
        for input in &mut self.inputs {
            any |= input.poll(
                &mut self.burst,
                &mut self.routes,
                self.bridge.as_mut(),
                (&mut self.gaps, clock),
            );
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
        let bridge = self.bridge.as_ref().map(|access| &*access.bridge);
        match request {
            Request::Port(port, action) => match self.routes.get_mut(port.index()) {
                Some(Route::Owned(owned)) => {
                    let reply = owned.apply(action, now);
                    if let (Reply::Classifier(_), Some(bridge)) = (&reply, bridge) {
                        bridge.set_has_matches(port, owned.has_matches());
                    }
                    return reply;
                }
                _ => return Reply::Misdirected(action),
            },
            Request::StopReceiving => self.receiving = false,
            Request::Halt => {
                self.receiving = false;
                for route in &mut self.routes {
                    if let Route::Owned(owned) = route {
                        let (gaps, clock) = (&mut self.gaps, &mut || now);
                        while owned.take_handoffs(&mut self.burst, bridge, (gaps, clock)) {}
                        owned.output.halt();
                    }
                }
            }
        }
        Reply::Done
    }
}
