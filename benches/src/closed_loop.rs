//! Keeps a scheduler's backlog constant: each burst that leaves comes back, on other flows.

use shiftplane_sched::{Discipline, FlowId, Nanos, Time};
use shiftplane_switch::{
    Action, BURST, Burst, Departure, Egress, FlowTerms, Frame, Outlet, PortSpec, PortStats, Reply,
};

use crate::workload::{PORT_RATE, Workload};

/// A scheduler under test. Flows are numbered from zero.
pub trait Subject<F> {
    fn enqueue(&mut self, burst: &mut Burst<F>, flows: &[u32; BURST]);
    /// Fills the empty `burst`.
    fn dequeue(&mut self, burst: &mut Burst<F>);
}

pub struct ClosedLoop<'a, F, S> {
    pub subject: S,
    arrivals: std::iter::Cycle<std::slice::Iter<'a, [u32; BURST]>>,
    burst: Burst<F>,
}

impl<'a, F, S: Subject<F>> ClosedLoop<'a, F, S> {
    /// Queues the workload's backlog. `frame` makes one of the given length.
    pub fn new(mut subject: S, workload: &'a Workload, mut frame: impl FnMut(usize) -> F) -> Self {
        let mut frames = (0..).map(|number| frame(workload.frame_len(number)));
        for flows in workload.backlog.as_chunks().0 {
            subject.enqueue(&mut frames.by_ref().take(BURST).collect(), flows);
        }
        Self {
            subject,
            arrivals: workload.arrivals.as_chunks().0.iter().cycle(),
            burst: frames.take(BURST).collect(),
        }
    }

    pub fn run(&mut self, packets: usize) {
        (0..packets / BURST).for_each(|_| self.turn(S::dequeue));
    }

    /// Enqueues one burst, and has `dequeue` take one.
    #[inline]
    pub fn turn(&mut self, dequeue: impl FnOnce(&mut S, &mut Burst<F>)) {
        let flows = self.arrivals.next().expect("arrivals repeat");
        self.subject.enqueue(&mut self.burst, flows);
        dequeue(&mut self.subject, &mut self.burst);
        assert!(self.burst.is_full(), "the backlog ran out");
    }
}

/// The switch's own egress port: queues, buffer accounting, scheduler, wire, audit and counters.
///
/// Its clock follows the wire, as if this core kept up with the port.
pub struct Port<F> {
    egress: Egress<F>,
    wire_free: Time,
}

struct Collect<'a, F> {
    burst: &'a mut Burst<F>,
    room: usize,
    wire_free: &'a mut Time,
}

impl<F> Outlet<F> for Collect<'_, F> {
    #[inline]
    fn has_room(&self) -> bool {
        self.burst.len() < self.room
    }

    #[inline]
    fn sent(&mut self, frame: F, departure: Departure) {
        *self.wire_free = departure.at;
        self.burst.push(frame);
    }
}

impl<F: Frame> Port<F> {
    pub fn new(discipline: Discipline, workload: &Workload) -> Self {
        let mut egress = Egress::new(PortSpec {
            discipline,
            max_flows: (workload.plan_of_flow.len() as u32).max(65_536),
            // With a quarter of them free, no flow is held to its share and nothing is dropped.
            buffers: (workload.backlog.len() + BURST) as u32 * 3 / 2,
            ..PortSpec::new(PORT_RATE)
        });
        for (flow, &plan) in (1..).map(FlowId).zip(&workload.plan_of_flow) {
            let (terms, delays) = (FlowTerms::new(workload.plans[plan as usize]), None);
            egress.apply(
                Action::Admit {
                    flow,
                    terms,
                    delays,
                },
                Nanos::ZERO,
            );
        }
        Self {
            egress,
            wire_free: Time::ZERO,
        }
    }

    pub fn stats(&mut self) -> PortStats {
        let now = self.now();
        match self.egress.apply(Action::ReadPort { spare: None }, now) {
            Reply::Port(stats, _) => stats,
            _ => unreachable!("a read is answered with its figures"),
        }
    }

    /// Adds frames to `burst` until it has `room`.
    #[inline]
    pub fn dequeue_up_to(&mut self, room: usize, burst: &mut Burst<F>) {
        let (now, wire_free) = (self.now(), &mut self.wire_free);
        self.egress.dequeue(
            now,
            &mut Collect {
                burst,
                room,
                wire_free,
            },
        );
    }

    fn now(&self) -> Nanos {
        self.wire_free.to_nanos().saturating_sub(Nanos(1))
    }
}

impl<F: Frame> Subject<F> for Port<F> {
    #[inline]
    fn enqueue(&mut self, burst: &mut Burst<F>, flows: &[u32; BURST]) {
        let (now, wire_free) = (self.now(), &mut self.wire_free);
        // With no room, even the first frames are queued.
        let mut outlet = Collect {
            burst: &mut Burst::new(),
            room: 0,
            wire_free,
        };
        self.egress
            .enqueue_burst(burst, &flows.map(|flow| FlowId(flow + 1)), now, &mut outlet);
    }

    #[inline]
    fn dequeue(&mut self, burst: &mut Burst<F>) {
        // A worker reads the counter once a poll, as rte_sched does once a dequeue.
        std::hint::black_box(dpdk::cycles());
        self.dequeue_up_to(BURST, burst);
    }
}
