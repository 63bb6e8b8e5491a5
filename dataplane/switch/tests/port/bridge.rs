//! The learning bridge, through two workers.

use std::sync::Arc;

use shiftplane_sched::{Discipline, Nanos};
use shiftplane_switch::fake::Pipe;
use shiftplane_switch::{
    Action, Address, Bridge, BridgeSpec, DropReason, Egress, PortId, PortParts, PortStats, Reply,
    Request, Vlans, Worker, WorkerLink, assemble,
};

use crate::rig::{GBIT, MICROSECOND, SECOND, spec};

type Device = Pipe<Vec<u8>>;
pub const BROADCAST: [u8; 6] = [0xff; 6];

pub struct Lan {
    pub workers: Vec<(Worker<Device, Device>, WorkerLink)>,
    pub ports: Vec<(Device, Device)>,
    bridge: Arc<Bridge>,
    pub now: u64,
}

pub fn host(number: u16) -> [u8; 6] {
    let [high, low] = number.to_be_bytes();
    [2, 0, 0, 0, high, low]
}

pub fn frame(from: [u8; 6], to: [u8; 6], tag: Option<u16>) -> Vec<u8> {
    let tag = tag
        .iter()
        .flat_map(|tag| [[0x81, 0x00], tag.to_be_bytes()])
        .flatten();
    to.into_iter()
        .chain(from)
        .chain(tag)
        .chain([0x88, 0xb5])
        .chain(0..46)
        .collect()
}

impl Lan {
    fn new(vlans: Vec<Vlans>) -> Self {
        let ports: Vec<(Device, Device)> = vlans.iter().map(|_| Default::default()).collect();
        let parts = ports.iter().enumerate().map(|(id, (rx, tx))| PortParts {
            egress: Egress::new(spec(100 * GBIT, Discipline::TimeShift)),
            tx: tx.clone(),
            owner: id % 2,
            rx: vec![(id % 2, rx.clone())],
            peer: None,
        });
        let bridge = Arc::new(Bridge::new(BridgeSpec {
            ports: vlans.into_iter().map(Some).collect(),
            table_size: 64,
            ageing: Nanos(300 * SECOND),
            floods_per_second: 100,
        }));
        let mut workers = assemble(parts.collect(), 2);
        for (worker, _) in &mut workers {
            worker.join_bridge(Arc::clone(&bridge));
        }
        Self {
            workers,
            ports,
            bridge,
            now: 0,
        }
    }

    pub fn flat() -> Self {
        Self::new(vec![Vlans::default(); 4])
    }

    pub fn poll(&mut self) {
        self.now += MICROSECOND;
        for (worker, _) in &mut self.workers {
            worker.poll(Nanos(self.now));
        }
    }

    /// The frames that leave, each with its port.
    fn send(&mut self, port: usize, frame: Vec<u8>) -> Vec<(usize, Vec<u8>)> {
        self.ports[port].0.push(frame);
        (0..2).for_each(|_| self.poll());
        let ports = self.ports.iter().enumerate();
        ports
            .flat_map(|(id, (_, tx))| std::iter::from_fn(move || Some((id, tx.pop()?))))
            .collect()
    }

    /// The ports that an untagged frame leaves by, unchanged.
    pub fn reaches(&mut self, port: usize, from: [u8; 6], to: [u8; 6]) -> Vec<usize> {
        let (ports, frames): (_, Vec<_>) =
            self.send(port, frame(from, to, None)).into_iter().unzip();
        assert!(frames.iter().all(|out| *out == frame(from, to, None)));
        ports
    }

    pub fn stats(&mut self, port: u16) -> PortStats {
        let (worker, action) = (usize::from(port % 2), Action::ReadPort { spare: None });
        assert!(
            self.workers[worker]
                .1
                .send(Request::Port(PortId(port), action))
                .is_ok()
        );
        self.poll();
        let Some(Reply::Port(stats, _)) = self.workers[worker].1.receive() else {
            panic!("no port stats")
        };
        stats
    }
}

#[test]
fn it_floods_until_it_has_learnt_and_follows_a_station_that_moves() {
    let mut lan = Lan::flat();
    assert_eq!(lan.reaches(0, host(1), host(2)), [1, 2, 3]);
    assert_eq!(lan.reaches(1, host(2), host(1)), [0]);
    assert_eq!(lan.reaches(0, host(1), host(2)), [1]);
    assert_eq!(lan.reaches(2, host(2), BROADCAST), [0, 1, 3]);
    assert_eq!(lan.reaches(0, host(1), host(2)), [2]);
    assert_eq!(lan.reaches(0, host(3), host(1)), []);
    let stats = lan.stats(0);
    assert_eq!(
        (stats.flood_copies, stats.drops[DropReason::SamePort]),
        (2, 1)
    );
}

#[test]
fn stations_age_out_or_go_with_their_link_and_static_ones_stay() {
    let mut lan = Lan::flat();
    assert!(lan.bridge.pin(
        Address {
            vlan: 1,
            mac: host(9)
        },
        PortId(3)
    ));
    for (port, number) in [(1, 1), (2, 2), (2, 9)] {
        lan.reaches(port, host(number), BROADCAST);
    }
    lan.bridge.forget(PortId(2));
    lan.bridge.forget(PortId(3));
    assert_eq!(lan.reaches(0, host(5), host(2)), [1, 2, 3]);
    lan.now += 299 * SECOND;
    assert_eq!(lan.reaches(0, host(5), host(1)), [1]);
    lan.now += 2 * SECOND;
    assert_eq!(lan.reaches(0, host(5), host(1)), [1, 2, 3]);
    assert_eq!(lan.reaches(0, host(5), host(9)), [3]);
    let stations = lan.bridge.stations(Nanos(lan.now));
    let mut stations: Vec<_> = stations
        .map(|it| (it.address.mac, it.port.0, it.age.is_some()))
        .collect();
    stations.sort_unstable();
    assert_eq!(stations, [(host(5), 0, true), (host(9), 3, false)]);
}

#[test]
fn access_and_trunk_ports_tag_untag_and_keep_vlans_apart() {
    let access = |id| Vlans::new(Some(id), []);
    let trunks = [Vlans::new(None, [10, 20]), Vlans::new(Some(20), [10])];
    let mut lan = Lan::new([&[access(10), access(20)], &trunks[..]].concat());
    let with = |tag| frame(host(1), BROADCAST, tag);
    const PRIORITY: u16 = 5 << 13;
    for (port, tag, expected) in [
        (0, None, vec![(2, Some(10)), (3, Some(10))]),
        (
            0,
            Some(PRIORITY),
            vec![(2, Some(PRIORITY | 10)), (3, Some(PRIORITY | 10))],
        ),
        (
            2,
            Some(PRIORITY | 10),
            vec![(0, None), (3, Some(PRIORITY | 10))],
        ),
        (2, Some(20), vec![(1, None), (3, None)]),
        (3, None, vec![(1, None), (2, Some(20))]),
        (2, None, vec![]),
        (2, Some(30), vec![]),
        (0, Some(20), vec![]),
    ] {
        let expected: Vec<_> = expected
            .into_iter()
            .map(|(port, tag)| (port, with(tag)))
            .collect();
        assert_eq!(lan.send(port, with(tag)), expected, "{tag:?} into {port}");
    }
    assert_eq!(lan.stats(2).drops[DropReason::Vlan], 2);
    // The same address stands behind port 2 in one VLAN and port 3 in the other.
    assert_eq!(lan.send(0, frame(host(2), host(1), None))[0].0, 2);
    assert_eq!(lan.reaches(1, host(2), host(1)), [3]);
}

#[test]
fn reserved_addresses_and_malformed_frames_go_nowhere() {
    let mut lan = Lan::flat();
    for last in 0..16 {
        assert_eq!(lan.reaches(0, host(1), [0x01, 0x80, 0xc2, 0, 0, last]), []);
    }
    assert_eq!(
        lan.reaches(0, host(1), [0x01, 0x80, 0xc2, 0, 0, 16]),
        [1, 2, 3]
    );
    assert_eq!(lan.reaches(0, BROADCAST, host(1)), []);
    for len in 0..18 {
        assert_eq!(
            lan.send(0, frame(host(1), BROADCAST, Some(7))[..len].to_vec()),
            []
        );
    }
    let drops = lan.stats(0).drops;
    assert_eq!(
        (
            drops[DropReason::ReservedAddress],
            drops[DropReason::Malformed]
        ),
        (16, 19)
    );
}

#[test]
fn a_storm_is_limited_and_leaves_known_stations_alone() {
    let mut lan = Lan::flat();
    lan.reaches(1, host(1), BROADCAST);
    let flooded = (2..5_000).filter(|&number| !lan.reaches(0, host(number), BROADCAST).is_empty());
    assert_eq!(flooded.count(), 100);
    assert_eq!(lan.reaches(0, host(2), host(1)), [1]);
    assert_eq!(lan.reaches(2, host(2), BROADCAST), [0, 1, 3]);
    assert_eq!(lan.bridge.stations(Nanos(lan.now)).count(), 64);
    let stats = lan.stats(0);
    assert_eq!(
        (stats.drops[DropReason::FloodLimit], stats.not_learnt),
        (4_898, 4_998 - 63)
    );
    lan.now += SECOND;
    assert_eq!(lan.reaches(0, host(2), BROADCAST), [1, 2, 3]);
}
