//! Stalls and overload, on a worker whose every frame takes time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use shiftplane_sched::{Discipline, Nanos};
use shiftplane_switch::fake::Pipe;
use shiftplane_switch::{
    Action, BEST_EFFORT, BURST, Burst, Egress, FlowTerms, PortId, PortParts, PortStats, Reply,
    Request, RxQueue, Worker, WorkerLink, assemble,
};

use crate::rig::{GBIT, MICROSECOND, MILLISECOND, Token, spec};

/// The time, and the part of it that the worker spent off its CPU.
#[derive(Default)]
struct Clocks {
    now: AtomicU64,
    off_cpu: AtomicU64,
    /// A stall that begins inside the next read of a device.
    pending: AtomicU64,
}

impl Clocks {
    fn stall(&self, time: u64) {
        self.now.fetch_add(time, Relaxed);
        self.off_cpu.fetch_add(time, Relaxed);
    }
}

/// A receive ring that gets a frame every `gap`, each of which takes the worker `cost`.
#[derive(Clone, Copy)]
struct Traffic {
    gap: u64,
    len: u32,
    cost: u64,
    depth: usize,
}

struct Ring(Traffic, u64, Arc<Clocks>);

impl RxQueue for Ring {
    type Frame = Token;

    fn receive(&mut self, burst: &mut Burst<Token>) {
        let Self(traffic, taken, clocks) = self;
        clocks.stall(clocks.pending.swap(0, Relaxed));
        let came = clocks.now.load(Relaxed) / traffic.gap;
        *taken = came
            .saturating_sub(traffic.depth.max(BURST) as u64)
            .max(*taken);
        while *taken < came && !burst.is_full() {
            *taken += 1;
            burst.push(Token {
                len: traffic.len,
                number: *taken,
                sent_at: 0,
            });
            clocks.now.fetch_add(traffic.cost, Relaxed);
        }
    }
}

/// Two ports that each send back what they get. The first has 1 Gbit/s, all for that traffic.
struct Host {
    worker: Worker<Ring, Pipe<Token>>,
    link: WorkerLink,
    tx: Pipe<Token>,
    clocks: Arc<Clocks>,
}

const VOICE: Traffic = Traffic {
    gap: MILLISECOND,
    len: 200,
    cost: 100,
    depth: 1_024,
};
const SILENCE: Traffic = Traffic {
    gap: u64::MAX,
    ..VOICE
};
/// Three times what the worker can read.
const FLOOD: Traffic = Traffic {
    gap: 100,
    len: 60,
    cost: 300,
    depth: 1_024,
};

impl Host {
    fn new(traffic: [Traffic; 2]) -> Self {
        let (clocks, tx) = (Arc::<Clocks>::default(), Pipe::default());
        let port = |id: usize| {
            let spec = spec(GBIT, Discipline::TimeShift);
            let (mut egress, terms) = (Egress::new(spec), FlowTerms::new(spec.rate));
            let flow = BEST_EFFORT;
            egress.apply(Action::Change { flow, terms }, Nanos::ZERO);
            PortParts {
                egress,
                tx: tx.clone(),
                owner: 0,
                rx: vec![(0, Ring(traffic[id], 0, Arc::clone(&clocks)))],
                peer: Some(PortId(id as u16)),
            }
        };
        let (mut worker, link) = assemble(vec![port(0), port(1)], 1).remove(0);
        for (port, traffic) in (0..).map(PortId).zip(traffic) {
            worker.set_receive_depth(port, traffic.depth);
        }
        let shared = Arc::clone(&clocks);
        worker
            .set_cpu_clock(move || Nanos(shared.now.load(Relaxed) - shared.off_cpu.load(Relaxed)));
        Self {
            worker,
            link,
            tx,
            clocks,
        }
    }

    fn run(&mut self, time: u64) {
        let now = &self.clocks.now;
        let end = now.load(Relaxed) + time;
        while now.fetch_add(MICROSECOND, Relaxed) < end {
            self.worker.poll_by(|| Nanos(now.load(Relaxed)));
            while self.tx.pop().is_some() {}
        }
    }

    fn stats(&mut self) -> PortStats {
        let request = Request::Port(PortId(0), Action::ReadPort { spare: None });
        assert!(self.link.send(request).is_ok());
        self.run(1);
        let Some(Reply::Port(stats, _)) = self.link.receive() else {
            panic!("no port stats")
        };
        assert_eq!(stats.late, 0);
        stats
    }
}

#[test]
fn a_stall_is_counted_wherever_in_the_poll_it_falls() {
    for is_inside_a_read in [false, true] {
        let mut host = Host::new([VOICE, SILENCE]);
        host.run(10_500 * MICROSECOND);
        match is_inside_a_read {
            true => host.clocks.pending.store(30 * MILLISECOND, Relaxed),
            false => host.clocks.stall(30 * MILLISECOND),
        }
        host.run(40 * MILLISECOND);
        let stats = host.stats();
        assert_eq!(
            (stats.stalls, stats.late_stalled, stats.late_overloaded),
            (1, 30, 0)
        );
        assert_eq!(stats.stalled.0 / MILLISECOND, 30);
        assert_eq!(stats.max_delay.0 / MILLISECOND, 30);
    }
}

#[test]
fn a_sleep_is_a_stall_only_if_it_overruns() {
    for (overrun, stalls) in [(50 * MICROSECOND, 0), (500 * MICROSECOND, 1)] {
        let mut host = Host::new([VOICE, SILENCE]);
        host.run(500 * MICROSECOND);
        host.clocks.stall(MILLISECOND + overrun);
        host.worker.slept(Nanos(MILLISECOND));
        host.run(MILLISECOND);
        let stats = host.stats();
        assert_eq!((stats.stalls, stats.late_stalled.min(1)), (stalls, stalls));
    }
}

#[test]
fn every_frame_of_a_full_ring_is_charged_with_the_stall_and_no_later_one() {
    let steady = Traffic {
        gap: 10 * MICROSECOND,
        len: 60,
        ..VOICE
    };
    let mut host = Host::new([steady, SILENCE]);
    host.run(MILLISECOND);
    host.clocks.stall(300 * MILLISECOND);
    host.run(100 * MILLISECOND);
    let stats = host.stats();
    // A few more queue behind them.
    assert!((1_024..1_200).contains(&stats.late_stalled), "{stats:?}");
    assert_eq!(stats.late_overloaded, 0);
}

#[test]
fn a_worker_that_has_its_cpu_and_is_outrun_is_overloaded() {
    // The victim's frames wait in their ring, or else its wire runs dry between polls.
    let heavy = Traffic {
        gap: 12 * MICROSECOND,
        len: 1_500,
        ..VOICE
    };
    let small = Traffic {
        gap: MICROSECOND,
        cost: MICROSECOND,
        ..FLOOD
    };
    for (victim, cost) in [
        (VOICE, 3_000),
        (Traffic { depth: 0, ..heavy }, 1_000),
        (small, 300),
    ] {
        let mut host = Host::new([victim, Traffic { cost, ..FLOOD }]);
        host.run(30 * MILLISECOND);
        let before = host.stats();
        host.run(100 * MILLISECOND);
        let after = host.stats();
        assert!(
            after.late_overloaded > before.late_overloaded + 50,
            "{cost}: {after:?}"
        );
        assert_eq!(after.late_stalled, before.late_stalled, "{cost}");
    }
}

#[test]
fn a_busy_worker_that_loses_its_cpu_is_stalled() {
    let endless = Traffic {
        cost: 50,
        gap: 1,
        depth: 0,
        ..FLOOD
    };
    let mut host = Host::new([endless, SILENCE]);
    for gap in [200 * MICROSECOND, 3 * MILLISECOND, 300 * MILLISECOND] {
        host.run(20 * MILLISECOND);
        host.clocks.stall(gap);
    }
    host.run(100 * MILLISECOND);
    let stats = host.stats();
    assert!(stats.late_stalled > 0);
    assert_eq!((stats.stalls, stats.late_overloaded), (3, 0));
}

#[test]
fn a_paused_device_is_no_overload() {
    let mut host = Host::new([
        Traffic {
            cost: 50,
            gap: 1,
            depth: 0,
            ..FLOOD
        },
        SILENCE,
    ]);
    for frames in [BURST, 0, BURST] {
        host.tx.take_at_most(frames);
        host.run(20 * MILLISECOND);
    }
    let stats = host.stats();
    assert!(stats.late_stalled > 0);
    assert_eq!(stats.late_overloaded, 0);
}
