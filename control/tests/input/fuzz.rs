//! Mutates valid inputs and feeds them to our own parsers. None may panic, and whatever is
//! accepted must survive being written out and read again.
//!
//! For a longer run: `FUZZ_ROUNDS=100 FUZZ_SEED=7 cargo test --test input fuzz`.

use etherparse::{PacketBuilder, VlanId};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use shiftplane_control::config::Config;
use shiftplane_control::flow_file::{FlowFile, Format};
use shiftplane_control::spec::{Matches, Name};
use shiftplane_control::units::{RateSpec, Size, Span};
use shiftplane_sched::Nanos;
use shiftplane_switch::{Burst, Departure, DropReason, Outlet, PortId};

use crate::flow_files::{EVERYTHING, read, written};

#[rustfmt::skip]
const TEXT_PIECES: &[&[u8]] = &[
    b"0", b"9999999999", b"e", b"E-", b".", b",", b";", b"-", b"%", b" ", b"\"", b"'", b"\n", b"\r",
    b"\t", b"|", b"=", b"{", b"[", b": ", b"#", b"&a ", b"*a", b"Ki", b"\xc2\xb5", b"\xef\xbb\xbf", b"\xff", b"\0",
];
/// Types and protocols that lead a parser further in.
#[rustfmt::skip]
const FRAME_PIECES: &[&[u8]] = &[
    &[0x81, 0, 0, 1], &[0x88, 0xa8, 0, 1], &[0x88, 0x64, 0x11, 0, 0, 1, 0, 40, 0, 0x21],
    &[0x88, 0x47, 0, 1, 1, 64], &[0x86, 0xdd], &[8, 0, 0x4f], &[0], &[43], &[44], &[51], &[60], &[255],
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

/// `accepts` says whether an input was valid; some must be, or the fuzzer is not getting far.
fn fuzz(seeds: &[Vec<u8>], pieces: &[&[u8]], cases: u64, mut accepts: impl FnMut(&[u8]) -> bool) {
    let mut random = SmallRng::seed_from_u64(setting("FUZZ_SEED", 4));
    let (cases, mut accepted) = (cases * setting("FUZZ_ROUNDS", 1), 0);
    for _ in 0..cases {
        let mut input = seeds.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..=input.len());
            let span = start..input.len().min(start + random.random_range(0..4));
            let replacement = match random.random_range(0..8) {
                0 => {
                    input.truncate(start);
                    continue;
                }
                1 => Vec::new(),
                2 => input[span.clone()].repeat(random.random_range(2..40)),
                3 => span.clone().map(|_| random.random()).collect(),
                _ => pieces.choose(&mut random).unwrap().to_vec(),
            };
            input.splice(span, replacement);
        }
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| accepts(&input)));
        accepted +=
            u64::from(outcome.unwrap_or_else(|_| panic!("on b\"{}\"", input.escape_ascii())));
    }
    assert!(
        accepted > cases / 100 && accepted < cases,
        "{accepted} of {cases} were valid"
    );
}

fn survives<T>(text: &str) -> bool
where
    T: std::str::FromStr + std::fmt::Display + std::fmt::Debug + PartialEq,
{
    let Ok(value) = text.parse::<T>() else {
        return false;
    };
    assert_eq!(value.to_string().parse().ok(), Some(value));
    true
}

#[test]
fn units_and_matches() {
    #[rustfmt::skip]
    let seeds = [
        "2.5Gbit", "100 Mbit/s", "1e6", "12.5%", "64KiB", "1,5MB", "250us", "0.5min",
        "proto=udp,dst_port=5004-5100 | dst_ip=2001:db8::/32 dscp=ef src_mac=02:00:00:00:00:01",
    ];
    fuzz(&seeds.map(Vec::from), TEXT_PIECES, 40_000, |bytes| {
        let text = String::from_utf8_lossy(bytes);
        survives::<Name>(&text);
        let is_match = text.contains('=') && survives::<Matches>(&text);
        survives::<RateSpec>(&text) | survives::<Size>(&text) | survives::<Span>(&text) | is_match
    });
}

#[test]
fn flow_lists() {
    let flows = read(EVERYTHING.as_bytes()).unwrap();
    let german = b"Name;Port;Rate;VLAN;Priority\r\na;wan;1 234,5 kbit;7;-1\r\n".to_vec();
    let seeds = [written(&flows, Format::Csv), german, EVERYTHING.into()];
    fuzz(&seeds, TEXT_PIECES, 4_000, |bytes| {
        let Ok(flows) = read(bytes) else { return false };
        for format in [Format::Csv, Format::Yaml] {
            let again = FlowFile::read(&*written(&flows, format), "export", Some(format));
            assert_eq!(again.unwrap().flows, flows);
        }
        true
    });
}

const CONFIG: &str = "
ports:
  - {name: lan, rate: 1Gbit, trunk: [10, 20-29], max_frame: 9014, overhead: 24, max_flows: 9}
  - {name: wan, rate: 10Mbit, scheduler: fmcf, granularity: 0.1, tx_ahead: 20us, max_flows: 9}
bridge: {table_size: 64, static: [{mac: '02:00:00:00:00:01', port: lan, vlan: 10}]}
flows:
  - {name: a, port: wan, rate: auto, sustained: 1%, burst: 3000, max_delay: 90ms, match: {dst_port: 5}}
  - {name: b, port: wan, rate: 2Mbit, ceiling: 3Mbit, aqm: true, match: [{vlan: 7}, {dscp: 1, proto: 6}]}
";

#[test]
fn configs() {
    fuzz(&[CONFIG.into()], TEXT_PIECES, 4_000, |bytes| {
        let config = Config::parse(String::from_utf8_lossy(bytes).into(), "fuzz");
        let Ok(ledger) = config.and_then(|config| config.admit()) else {
            return false;
        };
        assert!(
            ledger
                .port_views()
                .all(|port| port.reserved_bps <= port.rate_bps)
        );
        true
    });
}

/// Counts the frames that come out, sent or dropped.
struct Tally(u64);

impl Outlet<Vec<u8>> for Tally {
    fn sent(&mut self, _: Vec<u8>, _: Departure) {
        self.0 += 1;
    }

    fn dropped(&mut self, _: Vec<u8>, _: shiftplane_sched::FlowId, _: DropReason) {
        self.0 += 1;
    }
}

/// The port is overloaded, so that sub-queue hashing and ECN marking read the frames too.
#[test]
fn frames() {
    let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
    let tagged = ethernet().single_vlan(VlanId::try_new(7).unwrap());
    let packets = [
        ethernet().ipv4([10; 4], [11; 4], 9).udp(1, 5),
        ethernet().ipv6([1; 16], [2; 16], 9).udp(1, 5),
        tagged.ipv4([10; 4], [11; 4], 9).udp(1, 6),
    ];
    let seeds = packets.map(|packet| {
        let mut frame = Vec::new();
        packet.write(&mut frame, &[0; 8]).unwrap();
        frame
    });
    let ledger = Config::parse(CONFIG.into(), "fuzz")
        .unwrap()
        .admit()
        .unwrap();
    let mut port = ledger.blueprint(PortId(1)).egress();
    let (mut frames, mut tally) = (0, Tally(0));
    fuzz(&seeds, FRAME_PIECES, 200_000, |frame| {
        frames += 1;
        let now = Nanos(frames * 30_000);
        port.run_until(now, &mut tally);
        port.receive(
            &mut Burst::from_iter([frame.to_vec()]),
            PortId(0),
            (now, now),
            &mut tally,
        );
        assert_eq!(tally.0 + u64::from(port.queued()), frames);
        port.classifier().classify(frame, PortId(0)) != shiftplane_switch::BEST_EFFORT
    });
}
