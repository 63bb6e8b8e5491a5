//! Workers, their rings, and their replies.

use std::sync::Arc;

use shiftplane_sched::{Bytes, Discipline, Nanos};
use shiftplane_switch::fake::Pipe;
use shiftplane_switch::{
    Action, DropReason, Egress, Frame, PortId, PortParts, PortSpec, PortStats, Reply, Request,
    Worker, WorkerLink, assemble,
};

use crate::rig::{GBIT, MBIT, MICROSECOND, spec};

/// Holds a reference to its pool, so that leaks can be counted.
pub struct Buffer {
    pub number: u64,
    _pool: Arc<()>,
}

impl Frame for Buffer {
    fn length(&self) -> Bytes {
        Bytes(60)
    }

    fn headers(&self) -> &[u8] {
        &[]
    }
}

type FakeWorker = Worker<Pipe<Buffer>, Pipe<Buffer>>;

/// Two cross-connected ports; frames go in at port 0 and come out of port 1.
pub struct Switch {
    pub workers: Vec<(FakeWorker, WorkerLink)>,
    pub rx: [Pipe<Buffer>; 2],
    pub tx: [Pipe<Buffer>; 2],
    owners: [usize; 2],
    pool: Arc<()>,
    pub offered: u64,
    pub now: u64,
}

impl Switch {
    pub fn new(spec: PortSpec, owners: [usize; 2]) -> Self {
        let (rx, tx): ([Pipe<_>; 2], [Pipe<_>; 2]) = Default::default();
        let port = |id: usize| PortParts {
            egress: Egress::new(spec),
            tx: tx[id].clone(),
            owner: owners[id],
            rx: vec![(owners[id], rx[id].clone())],
            peer: Some(PortId(1 - id as u16)),
        };
        Self {
            workers: assemble(vec![port(0), port(1)], owners[0].max(owners[1]) + 1),
            rx,
            tx,
            owners,
            pool: Arc::default(),
            offered: 0,
            now: 0,
        }
    }

    pub fn offer(&mut self, port: usize, frames: u64) {
        for _ in 0..frames {
            self.rx[port].push(Buffer {
                number: self.offered,
                _pool: Arc::clone(&self.pool),
            });
            self.offered += 1;
        }
    }

    pub fn poll(&mut self, interval: u64) {
        self.now += interval;
        for (worker, _) in &mut self.workers {
            worker.poll(Nanos(self.now));
        }
    }

    pub fn sent(&self, port: usize) -> Vec<u64> {
        std::iter::from_fn(|| self.tx[port].pop())
            .map(|frame| frame.number)
            .collect()
    }

    pub fn ask(&mut self, worker: usize, request: Request) -> Reply {
        assert!(self.workers[worker].1.send(request).is_ok());
        self.poll(1);
        self.workers[worker]
            .1
            .receive()
            .expect("a reply within a poll")
    }

    pub fn apply(&mut self, port: usize, action: Action) -> Reply {
        self.ask(
            self.owners[port],
            Request::Port(PortId(port as u16), action),
        )
    }

    pub fn stats(&mut self, port: usize) -> PortStats {
        let Reply::Port(stats, _) = self.apply(port, Action::ReadPort { spare: None }) else {
            panic!("no port stats")
        };
        stats
    }

    pub fn buffers_out(&self) -> usize {
        Arc::strong_count(&self.pool) - 1
    }
}

#[test]
fn a_lone_packet_leaves_within_two_polls() {
    for &discipline in Discipline::ALL {
        for owners in [[0, 0], [1, 0]] {
            let mut switch = Switch::new(spec(GBIT, discipline), owners);
            switch.offer(0, 1);
            switch.poll(50);
            switch.poll(50);
            assert_eq!(switch.sent(1), [0], "{discipline}");
        }
    }
}

#[test]
fn every_pairing_of_workers_delivers_every_frame_in_order() {
    for owners in (0..9).map(|pairing| [pairing / 3, pairing % 3]) {
        let mut switch = Switch::new(spec(100 * GBIT, Discipline::TimeShift), owners);
        switch.offer(0, 10_000);
        // The receiving worker runs alone at first, so its ring fills.
        for _ in 0..100 {
            switch.now += MICROSECOND;
            switch.workers[owners[0]].0.poll(Nanos(switch.now));
        }
        (0..1_000).for_each(|_| switch.poll(MICROSECOND));
        assert!(switch.sent(1).into_iter().eq(0..10_000), "{owners:?}");
        assert_eq!(
            (switch.stats(0).rx_packets, switch.stats(1).tx_packets),
            (10_000, 10_000)
        );
    }
}

#[test]
fn workers_on_real_threads_lose_and_reorder_nothing() {
    let mut switch = Switch::new(spec(100 * GBIT, Discipline::Fmcf), [0, 1]);
    switch.offer(0, 200_000);
    let done = std::sync::atomic::AtomicBool::new(false);
    let relaxed = std::sync::atomic::Ordering::Relaxed;
    std::thread::scope(|scope| {
        for (worker, _) in &mut switch.workers {
            let done = &done;
            scope.spawn(move || {
                for now in (1..50_000_000).take_while(|_| !done.load(relaxed)) {
                    if !worker.poll(Nanos(now * MICROSECOND)) {
                        std::thread::yield_now();
                    }
                }
                done.store(true, relaxed);
            });
        }
        let mut next = 0;
        while next < 200_000 && !done.load(relaxed) {
            match switch.tx[1].pop() {
                Some(frame) if frame.number == next => next += 1,
                Some(_) => break,
                None => std::thread::yield_now(),
            }
        }
        done.store(true, relaxed);
        assert_eq!(next, 200_000);
    });
}

#[test]
fn halting_accounts_for_every_frame_and_frees_it() {
    let mut switch = Switch::new(spec(MBIT, Discipline::Fmcf), [0, 1]);
    switch.offer(0, 500);
    (0..100).for_each(|_| switch.poll(100 * MICROSECOND));
    switch.ask(0, Request::StopReceiving);
    switch.ask(1, Request::Halt);
    let (sent, stats) = (switch.sent(1).len() as u64, switch.stats(1));
    assert_eq!(
        (stats.tx_packets, stats.drops[DropReason::Shutdown]),
        (sent, 500 - sent)
    );
    assert_eq!((sent, switch.buffers_out()), (15, 0));
}

#[test]
fn a_request_for_another_workers_port_comes_back_undone() {
    let mut switch = Switch::new(spec(MBIT, Discipline::Fifo), [0, 1]);
    let request = Request::Port(PortId(1), Action::SetLink { up: false });
    assert!(matches!(switch.ask(0, request), Reply::Misdirected(_)));
    assert!(switch.stats(1).link_up);
}
