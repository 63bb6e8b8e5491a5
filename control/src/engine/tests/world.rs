//! Egress ports with traffic, and a witness to all that the control thread tells them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use shiftplane_runtime::DeviceStatus;
use shiftplane_sched::{Bytes, FlowId, Nanos, Pace, Rate};
use shiftplane_switch::{
    Action, BEST_EFFORT, Burst, Departure, DropReason, Egress, Mark, Outlet, PortId, Reply, Request,
};

use crate::engine::Dataplane;

/// Shorter than `tx_ahead`, so the wire never stalls.
const POLL: Nanos = Nanos(10_000);
pub const FRAME: usize = 976;
/// With the default overhead.
pub const CHARGED: Bytes = Bytes(1_000);

#[derive(Default)]
pub struct World {
    pub now: Nanos,
    pub ports: Vec<SimPort>,
    /// Time that passes with each exchange, as it would on a real worker.
    pub latency: Nanos,
}

pub struct SimPort {
    pub egress: Egress<Vec<u8>>,
    pub device: DeviceStatus,
    /// By UDP destination port.
    pub streams: Streams,
    /// For each flow, its rate and the earlier ones that the worker has not said are free.
    holds: HashMap<FlowId, Vec<(Rate, Option<Mark>)>>,
    pub highest_id: u32,
}

#[derive(Default)]
pub struct Streams(pub std::collections::BTreeMap<u16, Stream>);

#[derive(Default)]
pub struct Stream {
    gap: Option<Nanos>,
    next_at: Nanos,
    pub offered: u64,
    pub delivered: u64,
    pub dropped: u64,
    pub reordered: u64,
    pub late: u64,
    last_number: u64,
}

impl SimPort {
    pub fn new(egress: Egress<Vec<u8>>, rates: impl Iterator<Item = (FlowId, Rate)>) -> Self {
        Self {
            egress,
            device: DeviceStatus {
                link_up: true,
                ..DeviceStatus::default()
            },
            streams: Streams::default(),
            holds: rates
                .map(|(flow, rate)| (flow, vec![(rate, None)]))
                .collect(),
            highest_id: 0,
        }
    }

    fn poll(&mut self, now: Nanos) {
        let mut burst = Burst::new();
        for (&key, stream) in &mut self.streams.0 {
            while let Some(gap) = stream
                .gap
                .filter(|_| stream.next_at <= now && !burst.is_full())
            {
                stream.next_at += gap;
                stream.offered += 1;
                burst.push(frame(key, stream.offered));
            }
        }
        self.egress
            .receive(&mut burst, PortId(0), (now, now), &mut self.streams);
        self.egress.dequeue(now, &mut self.streams);
    }

    /// Panics if the rates that may be live ever sum to more than the wire's.
    fn apply(&mut self, action: Action, now: Nanos) -> Reply {
        let (subject, asked_mark) = match action {
            Action::Admit { flow, terms, .. } | Action::Change { flow, terms } => {
                (Some((flow, terms.rate)), None)
            }
            Action::Release { flow } => (Some((flow, Rate::ZERO)), None),
            Action::Settle(mark) => (None, Some(mark)),
            _ => (None, None),
        };
        let reply = self.egress.apply(action, now);
        match (&reply, subject) {
            (Reply::Misdirected(_), _) => panic!("a flow id is out of range"),
            (Reply::Done, Some((flow, rate))) => {
                assert!(
                    self.holds.insert(flow, vec![(rate, None)]).is_none(),
                    "{flow:?} is in use"
                );
                self.highest_id = self.highest_id.max(flow.0);
            }
            (Reply::Changed(mark), Some((flow, rate))) => {
                let holds = self.holds.get_mut(&flow).expect("the flow is admitted");
                holds.retain(|&(held, _)| held > rate);
                holds
                    .iter_mut()
                    .for_each(|(_, until)| *until = until.or(Some(*mark)));
                holds.push((rate, None));
            }
            (Reply::Released(_), Some((flow, _))) => drop(self.holds.remove(&flow)),
            (Reply::Settled(true), _) => self.settle(|mark| Some(mark) <= asked_mark),
            (Reply::Reshaped(_), _) => {
                self.settle(|_| true);
                // The next action gives best-effort's new rate.
                self.holds.insert(BEST_EFFORT, Vec::new());
            }
            _ => {}
        }
        let most = |holds: &Vec<(Rate, _)>| holds.iter().map(|(rate, _)| rate.0).max();
        let live: u64 = self.holds.values().filter_map(most).sum();
        // A slowed port's rates are scaled inside its new scheduler, where this cannot see them.
        if self.device.speed.is_none() {
            assert!(
                live <= self.egress.spec().rate.0,
                "{live} bit/s may be live at {now:?}"
            );
        }
        reply
    }

    fn settle(&mut self, has_passed: impl Fn(Mark) -> bool) {
        for holds in self.holds.values_mut() {
            holds.retain(|(_, until)| !until.is_some_and(&has_passed));
        }
    }
}

impl World {
    /// Sends to UDP port `key` at a steady `rate` from now on. Zero stops it.
    pub fn offer(&mut self, key: u16, rate: Rate) {
        let stream = self.ports[0].streams.0.entry(key).or_default();
        let gap = |rate| Pace::of_flow(rate).time_for(CHARGED).to_nanos();
        (stream.gap, stream.next_at) = ((rate > Rate::ZERO).then(|| gap(rate)), self.now);
    }

    pub fn stream(&self, key: u16) -> &Stream {
        &self.ports[0].streams.0[&key]
    }

    pub fn run(&mut self, time: Nanos) {
        let end = self.now + time;
        let is_quiet = |port: &SimPort| port.streams.0.is_empty();
        let step = if self.ports.iter().all(is_quiet) {
            time
        } else {
            POLL
        };
        while self.now < end {
            self.now = end.min(self.now + step);
            self.ports.iter_mut().for_each(|port| port.poll(self.now));
        }
    }
}

fn frame(key: u16, number: u64) -> Vec<u8> {
    let mut frame = vec![0; FRAME];
    frame[12..18].copy_from_slice(&[0x08, 0x00, 0x45, 0, 0x03, 0xc2]);
    frame[23] = 17;
    frame[36..38].copy_from_slice(&key.to_be_bytes());
    frame[42..50].copy_from_slice(&number.to_be_bytes());
    frame
}

impl Streams {
    fn of(&mut self, frame: &[u8]) -> &mut Stream {
        self.0
            .get_mut(&u16::from_be_bytes([frame[36], frame[37]]))
            .unwrap()
    }
}

impl Outlet<Vec<u8>> for Streams {
    fn sent(&mut self, frame: Vec<u8>, departure: Departure) {
        let number = u64::from_be_bytes(frame[42..50].try_into().unwrap());
        let stream = self.of(&frame);
        stream.delivered += 1;
        stream.late += u64::from(departure.is_late() && departure.flow != BEST_EFFORT);
        stream.reordered += u64::from(number < stream.last_number);
        stream.last_number = number;
    }

    fn dropped(&mut self, frame: Vec<u8>, _: FlowId, _: DropReason) {
        self.of(&frame).dropped += 1;
    }
}

#[derive(Clone, Default)]
pub struct Shared(Arc<Mutex<World>>);

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap()
    }
}

impl Dataplane for Shared {
    fn now(&self) -> Nanos {
        self.lock().now
    }

    fn device(&self, port: PortId) -> DeviceStatus {
        self.lock().ports[port.index()].device
    }

    fn owner(&self, _: PortId) -> usize {
        0
    }

    fn busy(&self) -> Vec<Nanos> {
        vec![Nanos::ZERO]
    }

    fn exchange(&mut self, _: usize, requests: Vec<Request>, take: &mut dyn FnMut(Reply)) {
        let world = &mut *self.lock();
        for request in requests {
            world.run(world.latency);
            take(match request {
                Request::Port(port, action) if port.index() < world.ports.len() => {
                    world.ports[port.index()].apply(action, world.now)
                }
                _ => Reply::Done,
            });
        }
    }
}
