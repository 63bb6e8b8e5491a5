//! Fair sub-queues, CoDel and ECN.

use etherparse::{IpEcn, IpHeaders, Ipv4Header, Ipv6Header, NetSlice, PacketBuilder, SlicedPacket};
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, BEST_EFFORT, Departure, DropReason, Egress, FlowTerms, Outlet, PortStats, Reply,
};

use crate::rig::{MBIT, MICROSECOND, MILLISECOND, PROMISING, SECOND, assert_within, spec};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Ecn4,
    Ecn6,
}

/// Sends `burst` frames of 1,000 charged bytes every `gap`.
#[derive(Clone, Copy)]
struct Connection {
    flow: FlowId,
    kind: Kind,
    gap: u64,
    burst: u64,
}

#[derive(Clone, Copy, Default, Debug)]
struct Seen {
    packets: u64,
    marked: u64,
    dropped: u64,
    longest_delay: u64,
    last_sent_at: u64,
}

#[derive(Default)]
struct Receiver([Seen; 8]);

fn at(megabits: u64, flow: FlowId, kind: Kind) -> Connection {
    Connection {
        flow,
        kind,
        gap: 8 * MILLISECOND / megabits,
        burst: 1,
    }
}

/// Its source port is its connection's number, and it ends with the time it was sent.
fn frame(connection: u16, kind: Kind, now: u64) -> Vec<u8> {
    let mut ipv4 = Ipv4Header::new(0, 64, 17.into(), [192, 0, 2, 1], [192, 0, 2, 2]).unwrap();
    ipv4.identification = (now / 1_000 * 7_919) as u16;
    ipv4.ecn = IpEcn::try_new(u8::from(kind == Kind::Ecn4) << (now / 1_000_000 % 2)).unwrap();
    let ipv6 = Ipv6Header {
        traffic_class: 0b10,
        ..Default::default()
    };
    let ip = match kind {
        Kind::Ecn6 => IpHeaders::Ipv6(ipv6, Default::default()),
        _ => IpHeaders::Ipv4(ipv4, Default::default()),
    };
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6])
        .ip(ip)
        .udp(connection, 9);
    let mut payload = vec![0; 976 - builder.size(8)];
    payload.extend(now.to_be_bytes());
    let mut frame = Vec::new();
    builder.write(&mut frame, &payload).unwrap();
    frame
}

fn connection_of(packet: &SlicedPacket) -> usize {
    let Some(etherparse::TransportSlice::Udp(udp)) = &packet.transport else {
        panic!("not UDP")
    };
    udp.source_port().into()
}

impl Outlet<Vec<u8>> for Receiver {
    fn sent(&mut self, frame: Vec<u8>, departure: Departure) {
        let packet = SlicedPacket::from_ethernet(&frame).unwrap();
        let ecn = match packet.net.as_ref().unwrap() {
            NetSlice::Ipv4(ip) => {
                let header = ip.header().to_header();
                assert_eq!(header.header_checksum, header.calc_header_checksum());
                header.ecn.value()
            }
            NetSlice::Ipv6(ip) => ip.header().traffic_class(),
            _ => panic!("not IP"),
        };
        let sent_at = u64::from_be_bytes(*frame.last_chunk().unwrap());
        let seen = &mut self.0[connection_of(&packet)];
        assert!(sent_at >= seen.last_sent_at, "reordered");
        seen.last_sent_at = sent_at;
        seen.packets += 1;
        seen.marked += u64::from(ecn == 0b11);
        seen.longest_delay = seen.longest_delay.max(departure.at.to_nanos().0 - sent_at);
    }

    fn dropped(&mut self, frame: Vec<u8>, _flow: FlowId, _reason: DropReason) {
        self.0[connection_of(&SlicedPacket::from_ethernet(&frame).unwrap())].dropped += 1;
    }
}

fn managed(megabits: u64, above: Bytes) -> FlowTerms {
    FlowTerms {
        managed_above: Some(above),
        queue_limit: Bytes(400_000),
        ..FlowTerms::new(Rate(megabits * MBIT))
    }
}

/// Runs a 10 Mbit/s port for four seconds.
fn run(
    discipline: Discipline,
    flows: &[(FlowId, FlowTerms)],
    connections: &[Connection],
) -> ([Seen; 8], PortStats) {
    let (mut port, mut receiver) = (
        Egress::new(spec(10 * MBIT, discipline)),
        Receiver::default(),
    );
    for &(flow, terms) in flows {
        let delays = None;
        port.apply(
            Action::Admit {
                flow,
                terms,
                delays,
            },
            Nanos::ZERO,
        );
    }
    for now in (0..4 * SECOND).step_by(20 * MICROSECOND as usize) {
        for (number, connection) in (0..).zip(connections) {
            for _ in (0..connection.burst).filter(|_| now % connection.gap == 0) {
                let frame = frame(number, connection.kind, now);
                port.enqueue(frame, connection.flow, Nanos(now), &mut receiver);
            }
        }
        port.dequeue(Nanos(now), &mut receiver);
    }
    let Reply::Port(stats, _) = port.apply(Action::ReadPort { spare: None }, Nanos(4 * SECOND))
    else {
        panic!("no port stats")
    };
    assert_eq!((stats.late, stats.late_stalled), (0, 0), "{discipline}");
    (receiver.0, stats)
}

#[test]
fn best_effort_connections_share_equally_and_a_light_one_skips_the_queue() {
    for (discipline, rate) in PROMISING.into_iter().flat_map(|it| [(it, 0), (it, 10)]) {
        let connections = [20, 5, 1].map(|offered| at(offered, BEST_EFFORT, Kind::Plain));
        let flows = [(BEST_EFFORT, managed(rate, Bytes::ZERO))];
        let ([heavy, medium, light, ..], stats) = run(discipline, &flows, &connections);
        // The light one takes 1 Mbit/s, and 4.5 is 2,250 of these frames in four seconds.
        assert_within(heavy.packets as f64, 2_250, 0.01);
        assert_within(medium.packets as f64, 2_250, 0.01);
        assert_eq!((light.packets, light.dropped), (500, 0));
        // A frame is 0.8 ms: one on the wire, two shown to the scheduler, and its own.
        assert!(light.longest_delay < 3_300 * MICROSECOND, "{light:?}");
        assert!(stats.drops[DropReason::Codel] > 0);
    }
}

#[test]
fn senders_that_use_ecn_are_marked_in_place_of_drops() {
    for kind in [Kind::Ecn4, Kind::Ecn6] {
        let flows = [(BEST_EFFORT, managed(10, Bytes::ZERO))];
        let ([seen, ..], stats) = run(Discipline::TimeShift, &flows, &[at(20, BEST_EFFORT, kind)]);
        // Signal n comes 100 ms/√n after the last, so 3.9 s hold about (3.9/0.2)² of them.
        assert_within(seen.marked as f64, 400, 0.05);
        assert_eq!(
            (stats.ecn_marked, stats.drops[DropReason::Codel]),
            (seen.marked, 0)
        );
    }
}

#[test]
fn a_managed_flow_that_conforms_is_never_marked_or_dropped() {
    for discipline in PROMISING {
        let (flow, rate, burst) = (FlowId(1), Rate(2 * MBIT), Bytes(100_000));
        let terms = managed(2, spec(10 * MBIT, discipline).backlog_bound(rate, burst));
        // Each burst stands in the queue for 400 ms, which CoDel alone would not allow.
        let bursts = Connection {
            gap: 400 * MILLISECOND,
            burst: 100,
            ..at(2, flow, Kind::Ecn4)
        };
        let flows = [(flow, terms), (BEST_EFFORT, managed(8, Bytes::ZERO))];
        let flood = at(20, BEST_EFFORT, Kind::Plain);
        let ([seen, ..], _) = run(discipline, &flows, &[bursts, flood]);
        assert!(
            seen.longest_delay > 350 * MILLISECOND && seen.packets >= 998,
            "{seen:?}"
        );
        assert_eq!((seen.marked, seen.dropped), (0, 0));

        let ([seen, ..], _) = run(discipline, &flows, &[at(4, flow, Kind::Ecn4), flood]);
        assert!(
            seen.marked > 0,
            "{discipline}: a flow past its burst is managed"
        );
    }
}
