//! How many packets a second `simulate` takes, from the bytes of its input to its report.

use std::io::{Cursor, Write};
use std::time::{Duration, Instant};

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_control::config::{Config, parse_yaml};
use shiftplane_sched::Discipline;
use shiftplane_sim::Trace;
use shiftplane_study::{Scenario, Study};

const FLOWS: u16 = 1_000;
const PACKETS: u64 = 2_000_000;
const ROUNDS: usize = 3;
/// The mean frame is charged 804 bytes, so this loads a 10 Gbit/s port to 95%.
const MEAN_GAP_NS: u64 = 677;

fn config() -> Config {
    let port = |name| format!("  - {{name: {name}, rate: 10Gbit}}\n");
    let flow = |id| {
        format!(
            "  - {{name: f{id}, port: a, rate: 9.8Mbit, match: {{proto: udp, dst_port: {id}}}}}\n"
        )
    };
    let flows: String = (0..FLOWS).map(flow).collect();
    let text = format!(
        "ports:\n{}flows:\n{flows}",
        ["a", "b", "c"].map(port).concat()
    );
    Config::parse(text, "config").unwrap()
}

/// Each packet's time, flow and length.
fn packets() -> impl Iterator<Item = (u64, u16, u32)> {
    let (mut random, mut now) = (SmallRng::seed_from_u64(1), 0);
    (0..PACKETS).map(move |_| {
        now += random.random_range(0..=2 * MEAN_GAP_NS);
        (
            now,
            random.random_range(0..FLOWS),
            random.random_range(60..=1_500),
        )
    })
}

fn csv() -> &'static [u8] {
    let mut file = b"time_ns,flow,bytes\n".to_vec();
    packets().for_each(|(at, flow, bytes)| writeln!(file, "{at},f{flow},{bytes}").unwrap());
    file.leak()
}

fn pcap() -> &'static [u8] {
    let mut writer = PcapWriter::new(Vec::new()).unwrap();
    for (at, flow, bytes) in packets() {
        let mut headers = Vec::new();
        let builder =
            PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
        builder.udp(9, flow).write(&mut headers, &[0; 18]).unwrap();
        writer
            .write_packet(&PcapPacket::new(Duration::from_nanos(at), bytes, &headers))
            .unwrap();
    }
    writer.into_writer().leak()
}

fn sources(hops: &str) -> String {
    let source = |id| format!("  - {{flow: f{id}, kind: poisson, rate: 9.5Mbit, size: 60-1500}}\n");
    let path = |id| format!("  - {{flow: f{id}, hops: [{hops}]}}\n");
    let (sources, paths): (String, String) = (0..FLOWS).map(|id| (source(id), path(id))).unzip();
    format!(
        "duration: {}ns\nsources:\n{sources}paths:\n{paths}",
        PACKETS * MEAN_GAP_NS
    )
}

#[derive(Clone, Copy, Default)]
struct Case<'a> {
    trace: Option<&'static [u8]>,
    scenario: Option<&'a str>,
    discipline: Discipline,
    writes_rows: bool,
}

impl Case<'_> {
    fn packets_per_second(self) -> f64 {
        let (started, mut rows) = (Instant::now(), std::io::sink());
        let study = Study {
            scenario: self.scenario.map_or_else(Scenario::default, |text| {
                parse_yaml(text, "scenario").unwrap()
            }),
            trace: self
                .trace
                .map(|bytes| Trace::open(Cursor::new(bytes), "trace").unwrap()),
            port: Some("a"),
            lossless: false,
            as_live: false,
            compare: &[self.discipline],
            packets: self.writes_rows.then_some(&mut rows),
            progress: &mut |_| {},
        };
        let report = study.run(config(), "config").unwrap();
        report.packets() as f64 / started.elapsed().as_secs_f64()
    }

    fn report(self, name: &str) {
        let mut rates = [(); ROUNDS].map(|()| self.packets_per_second());
        rates.sort_by(f64::total_cmp);
        println!(
            "{name:<28}{:<15}{:5.2} million packets a second",
            self.discipline,
            rates[ROUNDS / 2] / 1e6
        );
    }
}

fn main() {
    let (plain, from_csv) = (
        Case::default(),
        Case {
            trace: Some(csv()),
            ..Case::default()
        },
    );
    for &discipline in Discipline::ALL {
        Case {
            discipline,
            ..from_csv
        }
        .report("CSV");
    }
    Case {
        writes_rows: true,
        ..from_csv
    }
    .report("CSV, with --packets");
    Case {
        trace: Some(pcap()),
        ..plain
    }
    .report("pcap");
    Case {
        scenario: Some(&sources("{port: a}")),
        ..plain
    }
    .report("Poisson sources");
    let three = sources("{port: a, propagation: 1ms}, {port: b, propagation: 1ms}, {port: c}");
    Case {
        scenario: Some(&three),
        ..plain
    }
    .report("Poisson sources, three hops");
}
