//! The classifier against a rule-by-rule search over etherparse's view of each frame.

mod connections;
mod cost;
mod crowds;
mod damage;
mod frames;
mod oracle;

use std::time::Duration;

use frames::{Headers, random_rule, udp};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, BURST, Class, Classifier, PortId, Rule};

fn classifier(rules: &[Rule]) -> Classifier {
    let mut classifier = Classifier::default();
    for (id, rule) in (1..).zip(rules) {
        classifier.insert(
            FlowId(id),
            format!("flow-{id}").into(),
            0,
            std::slice::from_ref(rule),
        );
    }
    classifier
}

fn classes(classifier: &Classifier, frames: &[Vec<u8>], in_port: PortId) -> Vec<Class> {
    // What an earlier burst left must not show through.
    let stale = Class {
        flow: FlowId(u32::MAX),
        connection: 0,
    };
    let of_burst = |burst: &[Vec<u8>]| {
        let mut classes = [stale; BURST];
        classifier.classify_burst(burst.iter().map(Vec::as_slice), in_port, &mut classes);
        classes.into_iter().take(burst.len())
    };
    frames.chunks(BURST).flat_map(of_burst).collect()
}

fn to_port(port: u16) -> Rule {
    Rule {
        dst_port: Some(port..=port),
        ..Rule::default()
    }
}

fn udp_to(port: u16) -> Vec<u8> {
    udp([[10, 0, 0, 1].into(), [10, 0, 0, 2].into()], [9, port])
}

#[test]
fn agrees_with_a_linear_search_as_flows_come_and_go() {
    let mut random = SmallRng::seed_from_u64(1);
    let mut matched = 0;
    for _ in 0..60 {
        let (mut classifier, mut flows) = (Classifier::default(), Vec::<oracle::Flow>::new());
        for id in (1..60).map(FlowId) {
            let flow = oracle::Flow {
                id,
                name: format!("{}-{}", random.random_range(0..100), id.0),
                priority: random.random_range(-1..=1) * random.random_range(0..=1),
                rules: (0..random.random_range(1..3))
                    .map(|_| random_rule(&mut random))
                    .collect(),
            };
            classifier.insert(id, flow.name.as_str().into(), flow.priority, &flow.rules);
            flows.push(flow);
            if random.random_bool(0.3) {
                let gone = flows.swap_remove(random.random_range(0..flows.len()));
                classifier.remove(gone.id, &gone.rules);
            }
            let frames: Vec<_> = (0..10)
                .map(|_| Headers::random(&mut random).frame())
                .collect();
            let port = PortId(random.random_range(0..2));
            for (frame, class) in frames.iter().zip(classes(&classifier, &frames, port)) {
                let expected = oracle::classify(&flows, frame, port);
                assert_eq!(class.flow, expected, "{frame:02x?}");
                assert_eq!(classifier.classify(frame, port), expected, "{frame:02x?}");
                matched += u32::from(expected != BEST_EFFORT);
            }
        }
        flows
            .iter()
            .for_each(|flow| classifier.remove(flow.id, &flow.rules));
        assert_eq!(classifier.lookups(), 0);
    }
    assert!(matched > 20_000, "only {matched} frames matched anything");
}

/// `FUZZ_SECONDS` makes it run longer.
#[test]
fn damaged_frames_never_panic_and_only_match_rules_that_they_meet() {
    let mut random = SmallRng::seed_from_u64(3);
    let classifier = classifier(&[to_port(5004)]);
    let seconds = std::env::var("FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let end = std::time::Instant::now() + Duration::from_secs(seconds);
    for _ in (0..).take_while(|&round| round < 100_000 || std::time::Instant::now() < end) {
        let mut frame = Headers::random(&mut random).frame();
        for _ in 0..random.random_range(1..6) {
            let at = random.random_range(12..frame.len());
            frame[at] = [0, 0xff, 44, 0x81, 0x88, random.random()][random.random_range(0..6)];
        }
        frame.truncate(random.random_range(0..2 * frame.len()));
        if classifier.classify(&frame, PortId(0)) != BEST_EFFORT {
            assert!(frame.windows(2).any(|pair| pair == 5004_u16.to_be_bytes()));
        }
    }
}

#[test]
fn ethernet_padding_is_not_read_as_ports() {
    let mut frame = udp_to(5004);
    frame[16..18].copy_from_slice(&20_u16.to_be_bytes());
    assert_eq!(
        classifier(&[to_port(5004)]).classify(&frame, PortId(0)),
        BEST_EFFORT
    );
}

#[test]
fn matches_see_through_pppoe_and_mpls() {
    let plain = udp_to(5004);
    let wrapped = |header: &[u8]| [&plain[..12], header, &plain[14..]].concat();
    let pppoe = wrapped(&[0x81, 0, 0, 7, 0x88, 0x64, 0x11, 0, 0, 1, 0, 48, 0, 0x21]);
    let mpls = wrapped(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64]);
    let ppp_control = wrapped(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 48, 0xc0, 0x21]);
    let flows = [pppoe, mpls, ppp_control]
        .map(|frame| classifier(&[to_port(5004)]).classify(&frame, PortId(0)));
    assert_eq!(flows, [FlowId(1), FlowId(1), BEST_EFFORT]);
}
