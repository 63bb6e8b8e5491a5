//! The rings between the control thread and a worker.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rtrb::{Consumer, Producer, PushError, RingBuffer};
use shiftplane_sched::Nanos;

use crate::{Action, PortId, Reply};

/// How many requests may await their replies.
const IN_FLIGHT: usize = 1024;

/// A message to a worker. Each gets one [`Reply`], in order.
pub enum Request {
    /// For a port that this worker owns.
    Port(PortId, Action),
    /// Stops reading from devices, and goes on sending what is queued. Replies `Done`.
    StopReceiving,
    /// Drops whatever is still queued, counted as `shutdown`. Send it once every worker has
    /// stopped receiving. The worker goes on answering reads. Replies `Done`.
    Halt,
}

/// A count with one writer, on a cache line of its own.
#[derive(Default)]
#[repr(align(64))]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }
}

/// What a worker shows of itself.
#[derive(Default)]
pub struct Vitals {
    pub last_poll: Counter,
    pub busy: Counter,
}

/// The control thread's end.
pub struct WorkerLink {
    requests: Producer<Request>,
    replies: Consumer<Reply>,
    vitals: Arc<Vitals>,
}

/// The worker's end.
pub struct ControlLink {
    pub requests: Consumer<Request>,
    pub replies: Producer<Reply>,
    pub vitals: Arc<Vitals>,
}

pub fn pair() -> (WorkerLink, ControlLink) {
    let (request_in, request_out) = RingBuffer::new(IN_FLIGHT);
    let (reply_in, reply_out) = RingBuffer::new(IN_FLIGHT);
    let vitals = Arc::<Vitals>::default();
    let control = ControlLink {
        requests: request_out,
        replies: reply_in,
        vitals: Arc::clone(&vitals),
    };
    let worker = WorkerLink {
        requests: request_in,
        replies: reply_out,
        vitals,
    };
    (worker, control)
}

impl WorkerLink {
    /// Hands the request back if the ring is full.
    pub fn send(&mut self, request: Request) -> Result<(), Request> {
        self.requests
            .push(request)
            .map_err(|PushError::Full(request)| request)
    }

    /// The next reply, if it has come.
    pub fn receive(&mut self) -> Option<Reply> {
        self.replies.pop().ok()
    }

    /// The time of the worker's last poll, on its own clock; zero before the first.
    pub fn last_poll(&self) -> Nanos {
        Nanos(self.vitals.last_poll.get())
    }

    /// The time it has spent in polls that received something.
    pub fn busy(&self) -> Nanos {
        Nanos(self.vitals.busy.get())
    }
}
