//! What a flood through the bridge may cost other senders.

use shiftplane_sched::{FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, BURST, Classifier, DropReason, FlowTerms, HANDOFF_FRAMES, PortId, Request, Rule,
};

use crate::bridge::{BROADCAST, Lan, frame, host};
use crate::rig::{GBIT, MICROSECOND};

const GROUP: [u8; 6] = [0x01, 0x00, 0x5e, 0, 0, 9];
const VIDEO: u16 = 0x88b6;
const ARP: u16 = 0x0806;
/// The rig's, in frames a second.
const LIMIT: usize = 100;

fn numbered(from: u16, to: [u8; 6], ethertype: u16, number: u16) -> Vec<u8> {
    let mut frame = frame(host(from), to, None);
    frame[12..14].copy_from_slice(&ethertype.to_be_bytes());
    frame[14..16].copy_from_slice(&number.to_be_bytes());
    frame
}

fn admit_video(lan: &mut Lan, port: u16) {
    let (flow, mut rule) = (FlowId(1), Rule::default());
    rule.ethertype = Some(VIDEO);
    let mut classifier = Box::<Classifier>::default();
    classifier.insert(flow, "video".into(), 0, &[rule]);
    let (terms, delays) = (FlowTerms::new(Rate(GBIT)), None);
    let admit = Action::Admit {
        flow,
        terms,
        delays,
    };
    let worker = usize::from(port % 2);
    for action in [admit, Action::SwapClassifier(classifier)] {
        let request = Request::Port(PortId(port), action);
        assert!(lan.workers[worker].1.send(request).is_ok());
        lan.poll();
        assert!(lan.workers[worker].1.receive().is_some());
    }
}

fn sent(lan: &mut Lan, port: usize) -> Vec<Vec<u8>> {
    (0..100).for_each(|_| lan.poll());
    std::iter::from_fn(|| lan.ports[port].1.pop()).collect()
}

fn numbers_from(frames: &[Vec<u8>], sender: u16) -> Vec<u16> {
    let own = frames.iter().filter(|frame| frame[6..12] == host(sender));
    Vec::from_iter(own.map(|frame| u16::from_be_bytes([frame[14], frame[15]])))
}

fn assert_all_accounted_for(lan: &mut Lan) {
    let ports = [0, 1, 2, 3].map(|port| lan.stats(port));
    let came = ports.map(|port| port.rx_packets + port.flood_copies);
    let went = ports.map(|port| port.tx_packets + port.drops.total());
    assert_eq!(came.iter().sum::<u64>(), went.iter().sum());
}

#[test]
fn admitted_multicast_neither_meets_the_limit_nor_uses_it_up() {
    let mut lan = Lan::flat();
    // Port 2 has the receiving port's worker, and port 1 the other.
    [1, 2]
        .into_iter()
        .for_each(|port| admit_video(&mut lan, port));
    for number in 0..2_000 {
        lan.ports[0].0.push(numbered(1, GROUP, VIDEO, number));
        for _ in 0..3 * (number / 1_000) {
            lan.ports[0].0.push(frame(host(2), BROADCAST, None));
        }
        lan.poll();
    }
    for port in [1, 2] {
        let sent = sent(&mut lan, port);
        assert!(numbers_from(&sent, 1).into_iter().eq(0..2_000));
        assert_eq!(numbers_from(&sent, 2).len(), LIMIT);
    }
    assert_eq!(sent(&mut lan, 3).len(), LIMIT);
    let limited = lan.stats(0).drops[DropReason::FloodLimit] as usize;
    assert_eq!(limited, 2 * (3_000 - LIMIT) + 5_000 - LIMIT);
    assert_all_accounted_for(&mut lan);
}

#[test]
fn no_storm_keeps_another_host_from_finding_its_neighbours() {
    let solicited_node = [0x33, 0x33, 0xff, 0, 0, 7];
    for storm in [0x0800, ARP] {
        let mut lan = Lan::flat();
        admit_video(&mut lan, 1);
        for number in 0..5_000 {
            lan.ports[0].0.push(numbered(1, BROADCAST, storm, number));
            match number {
                3_000 => lan.ports[0].0.push(numbered(2, BROADCAST, ARP, 1)),
                4_000 => lan.ports[0].0.push(numbered(2, solicited_node, 0x86dd, 2)),
                _ => lan.poll(),
            }
        }
        for port in 1..4 {
            let sent = sent(&mut lan, port);
            assert_eq!(numbers_from(&sent, 2), [1, 2]);
            assert!((LIMIT..LIMIT + 5).contains(&numbers_from(&sent, 1).len()));
        }
        assert_all_accounted_for(&mut lan);
    }
}

#[test]
fn a_flooded_port_bears_the_loss_when_another_worker_is_behind() {
    let mut lan = Lan::flat();
    lan.reaches(1, host(9), BROADCAST);
    // Ports 0 and 2 are read by one worker, which polls ten times for each poll of port 1's.
    for number in 0..600 {
        (0..BURST).for_each(|_| lan.ports[0].0.push(frame(host(1), host(9), None)));
        lan.ports[2].0.push(numbered(2, host(9), VIDEO, number));
        lan.now += MICROSECOND;
        lan.workers[0].0.poll(Nanos(lan.now));
        if number % 10 == 9 {
            lan.workers[1].0.poll(Nanos(lan.now));
        }
    }
    assert!(numbers_from(&sent(&mut lan, 1), 2).into_iter().eq(0..600));
    assert!(lan.stats(0).drops[DropReason::HandoffFull] > 30_000);
    assert_all_accounted_for(&mut lan);
}

#[test]
fn a_workers_rings_to_one_port_share_one_budget_of_buffers() {
    let mut lan = Lan::flat();
    lan.reaches(1, host(9), BROADCAST);
    for port in [0, 2].repeat(2_000) {
        lan.ports[port]
            .0
            .push(frame(host(port as u16), host(9), None));
        lan.workers[0].0.poll(Nanos(lan.now));
    }
    assert!((HANDOFF_FRAMES / 2..=HANDOFF_FRAMES).contains(&sent(&mut lan, 1).len()));
}
