//! A frame leaves as it came, apart from a bridge's tags and a true ECN mark.

use std::sync::Arc;

use etherparse::{IpEcn, Ipv4Header, Ipv6Header};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::fake::Pipe;
use shiftplane_switch::{
    Action, BEST_EFFORT, Bridge, BridgeSpec, Classifier, Egress, FlowTerms, PortId, PortParts,
    PortSpec, Reply, Request, Rule, Vlans, assemble,
};

use crate::rig::{MBIT, MILLISECOND, SECOND, spec};

const PRIORITY_5: FlowId = FlowId(1);
const NATIVE: u16 = 10;

/// A frame in parts, so that what it should become is built and not parsed.
#[derive(Clone)]
struct Parts {
    /// Its source address.
    serial: u32,
    /// Types and control fields, outermost first.
    tags: Vec<(u16, u16)>,
    /// From the EtherType on.
    rest: Vec<u8>,
    /// The same with an ECN mark, if its sender allows one.
    marked: Option<Vec<u8>>,
}

impl Parts {
    fn random(serial: u32, rng: &mut SmallRng) -> Self {
        let mut tag = || {
            let id = [0, NATIVE, 20][rng.random_range(0..3)];
            let kind = [0x8100, 0x8100, 0x88a8][rng.random_range(0..3)];
            (kind, rng.random::<u16>() & 0xf000 | id)
        };
        let tags = [tag(), tag()][..rng.random_range(0..3)].to_vec();
        let mut payload = vec![0; rng.random_range(46..600)];
        rng.fill(&mut payload[..]);
        // One pair of ports, so that frames share a queue for CoDel to act on.
        payload[..4].fill(1);
        let (ecn, kind) = (rng.random_range(0..4), rng.random_range(0..5));
        let rest = |ecn| body(kind, ecn, &payload);
        Self {
            serial,
            tags,
            rest: rest(ecn),
            marked: (kind < 4 && ecn != 0).then(|| rest(3)),
        }
    }

    fn bytes(&self, rest: &[u8]) -> Vec<u8> {
        let mut frame = [&[2; 8][..], &self.serial.to_be_bytes()].concat();
        for (kind, control) in &self.tags {
            frame.extend([kind.to_be_bytes(), control.to_be_bytes()].as_flattened());
        }
        [&frame, rest].concat()
    }

    /// By 802.1Q, from a trunk whose native VLAN is 10 to a port with this untagged VLAN.
    fn bridged(mut self, untagged: u16) -> Self {
        let control = match self.tags.first() {
            Some((0x8100, _)) => self.tags.remove(0).1,
            _ => 0,
        };
        let id = Some(control & 0xfff)
            .filter(|id| *id != 0)
            .unwrap_or(NATIVE);
        if id != untagged {
            self.tags.insert(0, (0x8100, control | id));
        }
        self
    }
}

/// IPv4 and IPv6, bare and in PPPoE, and then what only looks like IPv4.
fn body(kind: u8, ecn: u8, payload: &[u8]) -> Vec<u8> {
    let (len, udp) = (payload.len() as u16, 17.into());
    let mut four = Ipv4Header::new(len, 64, udp, [192, 0, 2, 1], [192, 0, 2, 2]).unwrap();
    four.ecn = IpEcn::try_new(ecn).unwrap();
    four.header_checksum = four.calc_header_checksum();
    let six = Ipv6Header {
        traffic_class: 0xb8 | ecn,
        payload_length: len,
        next_header: udp,
        ..Ipv6Header::default()
    };
    let (four, six) = (&four.to_bytes()[..], &six.to_bytes()[..]);
    let pppoe = |protocol, header: &[u8]| {
        let [high, low] = (len + 2 + header.len() as u16).to_be_bytes();
        [&[0x88, 0x64, 0x11, 0, 0, 1, high, low, 0, protocol], header].concat()
    };
    let headers = match kind {
        0 => [&[8, 0], four].concat(),
        1 => [&[0x86, 0xdd], six].concat(),
        2 => pppoe(0x21, four),
        3 => pppoe(0x57, six),
        _ => [&[0x88, 0xb5], four].concat(),
    };
    [&headers, payload].concat()
}

fn egress() -> Egress<Vec<u8>> {
    let mut egress = Egress::new(PortSpec {
        tx_ahead: Nanos(MILLISECOND),
        ..spec(2 * MBIT, Discipline::TimeShift)
    });
    let mut classifier = Box::<Classifier>::default();
    let rule = Rule {
        pcp: Some(5),
        ..Rule::default()
    };
    classifier.insert(PRIORITY_5, "priority".into(), 0, &[rule]);
    egress.apply(Action::SwapClassifier(classifier), Nanos::ZERO);
    for flow in [BEST_EFFORT, PRIORITY_5] {
        let terms = FlowTerms {
            managed_above: Some(Bytes::ZERO),
            ..FlowTerms::new(Rate(MBIT))
        };
        let admit = Action::Admit {
            flow,
            terms,
            delays: None,
        };
        egress.apply(admit, Nanos::ZERO);
    }
    egress
}

/// Offers a frame every millisecond to port 0. The others are its peer, or else the bridge's ports
/// with these untagged VLANs. Gives what each of those sent, and its count for priority 5.
fn forward(frames: &[Parts], untagged: &[u16]) -> Vec<(Vec<Vec<u8>>, u64)> {
    let count = 1 + untagged.len().max(1);
    let pipes = Vec::from_iter((0..count).map(|_| (Pipe::default(), Pipe::default())));
    let ports = (0..).zip(&pipes).map(|(id, (rx, tx))| PortParts {
        egress: egress(),
        tx: tx.clone(),
        owner: 0,
        rx: vec![(0, rx.clone())],
        peer: untagged.is_empty().then(|| PortId(1 - id)),
    });
    let (mut worker, mut link) = assemble(ports.collect(), 1).remove(0);
    let vlans = |&untagged| Some(Vlans::new(Some(untagged), [NATIVE, 20]));
    worker.join_bridge(Arc::new(Bridge::new(BridgeSpec {
        ports: [NATIVE].iter().chain(untagged).map(vlans).collect(),
        table_size: 64,
        ageing: Nanos(SECOND),
        floods_per_second: 1_000_000,
    })));
    let turns = 3 * frames.len() + 10;
    for turn in 0..turns {
        (frames.get(turn)).inspect(|frame| pipes[0].0.push(frame.bytes(&frame.rest)));
        worker.poll(Nanos(turn as u64 * MILLISECOND));
    }
    let outcome = |port: usize| {
        let read = Action::ReadFlow {
            flow: PRIORITY_5,
            spare: None,
        };
        assert!(link.send(Request::Port(PortId(port as u16), read)).is_ok());
        worker.poll(Nanos(turns as u64 * MILLISECOND));
        let Some(Reply::Flow(stats, ..)) = link.receive() else {
            panic!("no figures");
        };
        let sent = std::iter::from_fn(|| pipes[port].1.pop());
        (sent.collect(), stats.tx_packets)
    };
    (1..count).map(outcome).collect()
}

fn assert_intact(sent: &[Vec<u8>], expected: impl Fn(usize) -> Parts) {
    let mut marks = 0;
    for frame in sent {
        let parts = expected(u32::from_be_bytes(frame[8..12].try_into().unwrap()) as usize);
        if *frame != parts.bytes(&parts.rest) {
            let marked = parts.marked.as_ref().map(|marked| parts.bytes(marked));
            assert_eq!(Some(frame), marked.as_ref());
            marks += 1;
        }
    }
    assert!(sent.len() > 1_500 && marks > 10, "{} {marks}", sent.len());
}

#[test]
fn under_overload_frames_change_only_by_tags_and_true_marks() {
    for seed in 0..4 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let frames = Vec::from_iter((0..3_000).map(|serial| Parts::random(serial, rng)));
        assert_intact(&forward(&frames, &[])[0].0, |at| frames[at].clone());
        let untagged = [NATIVE, 20, 30];
        for ((sent, _), untagged) in forward(&frames, &untagged).iter().zip(untagged) {
            assert_intact(sent, |at| frames[at].clone().bridged(untagged));
        }
    }
}

#[test]
fn a_priority_is_matched_though_the_bridge_removes_its_tag() {
    for id in [0, NATIVE, 20] {
        let frame = Parts {
            serial: 0,
            tags: vec![(0x8100, 5 << 13 | id)],
            rest: body(0, 0, &[0; 100]),
            marked: None,
        };
        let untagged = [NATIVE, 20];
        let outcomes = forward(std::slice::from_ref(&frame), &untagged);
        for (outcome, untagged) in outcomes.into_iter().zip(untagged) {
            let expected = frame.clone().bridged(untagged).bytes(&frame.rest);
            assert_eq!(outcome, (vec![expected], 1), "VLAN {id} to {untagged}");
        }
    }
}
