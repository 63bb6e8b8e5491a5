//! The control thread's way to the workers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use shiftplane_runtime::{DeviceStatus, Monitor};
use shiftplane_sched::Nanos;
use shiftplane_switch::{Action, PortId, Reply, Request, WorkerLink};

/// A busy worker answers within microseconds, far sooner than a sleep would end.
const SPIN: Duration = Duration::from_micros(50);
const STUCK_AFTER: Duration = Duration::from_secs(2);

/// Workers on lcores or, in tests, on a simulated clock.
pub(crate) trait Dataplane: Send {
    fn now(&self) -> Nanos;

    fn device(&self, port: PortId) -> DeviceStatus;

    fn owner(&self, port: PortId) -> usize;

    /// For each worker, the time it has spent in polls that received something.
    fn busy(&self) -> Vec<Nanos>;

    /// Returns once the worker has answered every request.
    fn exchange(&mut self, worker: usize, requests: Vec<Request>, take: &mut dyn FnMut(Reply));
}

/// The way to one port.
pub(super) struct PortLink<'a> {
    pub dataplane: &'a mut dyn Dataplane,
    pub port: PortId,
}

impl PortLink<'_> {
    pub fn send(&mut self, actions: impl IntoIterator<Item = Action>, mut take: impl FnMut(Reply)) {
        let requests = actions
            .into_iter()
            .map(|action| Request::Port(self.port, action));
        let (owner, requests) = (self.dataplane.owner(self.port), requests.collect());
        self.dataplane.exchange(owner, requests, &mut take);
    }

    pub fn ask_all(&mut self, actions: impl IntoIterator<Item = Action>) -> Vec<Reply> {
        let mut replies = Vec::new();
        self.send(actions, |reply| replies.push(reply));
        replies
    }

    pub fn ask(&mut self, action: Action) -> Reply {
        self.ask_all([action])
            .pop()
            .expect("every request has a reply")
    }
}

/// The workers of a running switch.
pub(crate) struct Lcores {
    pub links: Vec<WorkerLink>,
    pub owners: Vec<usize>,
    pub monitor: Monitor,
    /// Set while a worker leaves a request unanswered.
    pub stuck: Arc<AtomicBool>,
}

impl Dataplane for Lcores {
    fn now(&self) -> Nanos {
        self.monitor.now()
    }

    fn device(&self, port: PortId) -> DeviceStatus {
        self.monitor.device(port)
    }

    fn owner(&self, port: PortId) -> usize {
        self.owners[port.index()]
    }

    fn busy(&self) -> Vec<Nanos> {
        self.links.iter().map(WorkerLink::busy).collect()
    }

    fn exchange(&mut self, worker: usize, requests: Vec<Request>, take: &mut dyn FnMut(Reply)) {
        let link = &mut self.links[worker];
        let mut unanswered = requests.len();
        let mut requests = requests.into_iter();
        let mut next = requests.next();
        let mut patience = Patience::default();
        while unanswered > 0 {
            while let Some(request) = next.take() {
                match link.send(request) {
                    Ok(()) => next = requests.next(),
                    Err(request) => {
                        next = Some(request);
                        break;
                    }
                }
            }
            if let Some(reply) = link.receive() {
                take(reply);
                unanswered -= 1;
                patience = Patience::default();
                if self.stuck.load(Relaxed) {
                    self.stuck.store(false, Relaxed);
                    tracing::info!("worker {worker} answers again");
                }
            } else if patience.pause() > STUCK_AFTER && !self.stuck.swap(true, Relaxed) {
                tracing::error!("worker {worker} is stuck: it has not answered for 2 s");
            }
        }
    }
}

/// One wait for a reply.
#[derive(Default)]
struct Patience {
    began: Option<Instant>,
    /// Counted, not timed, so that a suspended process does not blame its workers.
    slept: Duration,
}

impl Patience {
    /// Spins at first and then sleeps ever longer. Gives the time slept so far.
    fn pause(&mut self) -> Duration {
        if self.began.get_or_insert_with(Instant::now).elapsed() < SPIN {
            std::hint::spin_loop();
        } else {
            let nap = (self.slept / 4).clamp(SPIN, Duration::from_millis(10));
            std::thread::sleep(nap);
            self.slept += nap;
        }
        self.slept
    }
}
