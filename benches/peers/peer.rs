//! rte_sched as a subject.

use anyhow::{Context, Result};
use dpdk::Eal;
use rte_sched::RteSched;
use shiftplane_benches::closed_loop::Subject;
use shiftplane_benches::workload::{Case, PORT_RATE, Workload};
use shiftplane_runtime::Packet;
use shiftplane_switch::{BURST, Burst};

pub struct Peer {
    scheduler: RteSched,
    pub dropped: usize,
}

impl Peer {
    pub fn new(eal: &Eal, workload: &Workload) -> Result<Self> {
        // Its queues have one fixed size, and the smallest that never overflows is the fastest.
        let queue_size = match (workload.case, workload.plan_of_flow.len()) {
            (Case::Sparse, 1_024..) => 16,
            _ => 128,
        };
        let plans: Vec<_> = workload.plans.iter().map(|rate| rate.0 / 8).collect();
        let scheduler = RteSched::new(
            eal,
            PORT_RATE.0 / 8,
            queue_size,
            &plans,
            &workload.plan_of_flow,
        );
        Ok(Self {
            scheduler: scheduler.context("rte_sched refused its set-up")?,
            dropped: 0,
        })
    }
}

impl Subject<Packet> for Peer {
    #[inline]
    fn enqueue(&mut self, burst: &mut Burst<Packet>, flows: &[u32; BURST]) {
        self.dropped += self.scheduler.enqueue(burst, flows);
    }

    #[inline]
    fn dequeue(&mut self, burst: &mut Burst<Packet>) {
        // It may stop short of a burst. The count ends the wait if it has dropped its backlog.
        for _ in 0..1_000 {
            self.scheduler.dequeue(burst);
            if burst.is_full() {
                break;
            }
        }
    }
}
