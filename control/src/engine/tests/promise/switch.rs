//! Two real workers on a simulated clock, with a bridge of three ports and the rings between them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use shiftplane_runtime::DeviceStatus;
use shiftplane_sched::Nanos;
use shiftplane_switch::fake::Pipe;
use shiftplane_switch::{
    Bridge, Egress, PortId, PortParts, Reply, Request, Worker, WorkerLink, assemble,
};

use super::judge::{Packet, Record};
use super::traffic::{OVERHEAD, Sender, label_of};
use crate::engine::Dataplane;

/// Half of the ports' `tx_ahead`.
pub const POLL: u64 = 50_000;
/// The port under test. Frames from the first reach it over a ring.
pub const WAN: usize = 2;
const OWNERS: [usize; 3] = [0, 1, 1];
const RX_RING: usize = 1_024;
const UNRECORDED: u64 = u64::MAX;

type Device = Pipe<Vec<u8>>;

pub struct Switch {
    pub now: u64,
    workers: Vec<(Worker<Device, Device>, WorkerLink)>,
    /// By worker.
    pub stalled_until: [u64; 2],
    /// Each port's receive and transmit queue.
    devices: [(Device, Device); 3],
    /// Frames that found a receive ring full.
    pub missed: u64,
    pub link: DeviceStatus,
    /// The fastest that the wire may be running.
    pub wire_rate: u64,
    /// By UDP port.
    pub senders: BTreeMap<u16, Sender>,
    /// By UDP port, the place in `records` of the flow that matches it.
    pub recording: BTreeMap<u16, usize>,
    pub records: Vec<Record>,
}

impl Switch {
    pub fn new(egresses: [Egress<Vec<u8>>; 3], bridge: &Arc<Bridge>) -> Self {
        let devices: [(Device, Device); 3] = Default::default();
        let wire_rate = egresses[WAN].spec().rate.0;
        let ports = egresses.into_iter().zip(OWNERS).zip(&devices);
        let ports = ports.map(|((egress, owner), (rx, tx))| PortParts {
            egress,
            tx: tx.clone(),
            owner,
            rx: vec![(owner, rx.clone())],
            peer: None,
        });
        let mut workers = assemble(ports.collect(), 2);
        for (worker, _) in &mut workers {
            worker.join_bridge(Arc::clone(bridge));
        }
        Self {
            now: 0,
            workers,
            stalled_until: [0; 2],
            devices,
            missed: 0,
            link: link_up(),
            wire_rate,
            senders: BTreeMap::new(),
            recording: BTreeMap::new(),
            records: Vec::new(),
        }
    }

    /// Each worker polls once, unless it is stalled.
    pub fn step(&mut self) {
        self.now += POLL;
        self.send();
        for ((worker, _), stalled_until) in self.workers.iter_mut().zip(self.stalled_until) {
            if self.now >= stalled_until {
                worker.poll(Nanos(self.now));
            }
        }
        for (port, (_, tx)) in self.devices.iter().enumerate() {
            while let Some(frame) = tx.pop() {
                let label = label_of(&frame);
                if port == WAN && label != UNRECORDED {
                    let record = &mut self.records[(label >> 32) as usize];
                    let packet = &mut record.packets[label as u32 as usize];
                    // Its last bit leaves no sooner than this, and at most `tx_ahead` later.
                    let left = self.now + packet.size * 8_000_000_000 / self.wire_rate;
                    assert_eq!(packet.left.replace(left), None, "it left twice");
                }
            }
        }
    }

    fn send(&mut self) {
        for (&udp_port, sender) in &mut self.senders {
            while let Some(length) = sender.due(self.now) {
                let label = self.recording.get(&udp_port).map_or(UNRECORDED, |&place| {
                    let packets = &mut self.records[place].packets;
                    packets.push(Packet {
                        entered: self.now,
                        size: length + OVERHEAD,
                        left: None,
                    });
                    (place as u64) << 32 | (packets.len() as u64 - 1)
                });
                let (rx, _) = &self.devices[sender.ingress];
                if rx.waiting() < RX_RING {
                    rx.push(sender.frame(udp_port, length, label));
                } else {
                    self.missed += 1;
                }
            }
        }
    }
}

fn link_up() -> DeviceStatus {
    DeviceStatus {
        link_up: true,
        ..DeviceStatus::default()
    }
}

#[derive(Clone)]
pub struct Shared(pub Arc<Mutex<Switch>>);

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, Switch> {
        self.0.lock().unwrap()
    }
}

impl Dataplane for Shared {
    fn now(&self) -> Nanos {
        Nanos(self.lock().now)
    }

    fn device(&self, port: PortId) -> DeviceStatus {
        match port.index() {
            WAN => self.lock().link,
            _ => link_up(),
        }
    }

    fn owner(&self, port: PortId) -> usize {
        OWNERS[port.index()]
    }

    fn busy(&self) -> Vec<Nanos> {
        Vec::from_iter(self.lock().workers.iter().map(|(_, link)| link.busy()))
    }

    fn exchange(&mut self, worker: usize, requests: Vec<Request>, take: &mut dyn FnMut(Reply)) {
        let (switch, mut unanswered) = (&mut *self.lock(), requests.len());
        for request in requests {
            assert!(switch.workers[worker].1.send(request).is_ok());
        }
        while unanswered > 0 {
            match switch.workers[worker].1.receive() {
                Some(reply) => {
                    take(reply);
                    unanswered -= 1;
                }
                None => switch.step(),
            }
        }
    }
}
