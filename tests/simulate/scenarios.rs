//! Seeded sources and networks.

use serde_json::Value;

use crate::rig::{CONFIG, Rig, assert_near, flow, in_repository};

const SIMULATE: &str = "simulate c.yaml --scenario s.yaml";
/// Two ports where a byte takes 1 us. The second cuts frames into 100 bytes and adds 10 to each.
const NETWORK: &str = "\
ports:
  - {name: a, rate: 8Mbit, min_frame: 1, max_frame: 1000, overhead: 0}
  - {name: b, rate: 8Mbit, min_frame: 1, max_frame: 100, overhead: 10}
  - {name: c, rate: 8Mbit, min_frame: 1, max_frame: 1000, overhead: 0}
flows:
  - {name: f, port: a, rate: 800kbit, burst: 250}
";

fn with_sources(config: &str, duration: &str, sources: &[&str]) -> Rig {
    let rig = Rig::new(config);
    rig.write(
        "s.yaml",
        format!(
            "duration: {duration}\nsources: [{{{}}}]\n",
            sources.join("}, {")
        ),
    );
    rig
}

fn one_packet_along(hops: &str) -> Rig {
    let rig = with_sources(NETWORK, "1us", &["flow: f, kind: constant, size: 250"]);
    rig.write(
        "s.yaml",
        format!("{}paths: [{{flow: f, hops: [{hops}]}}]", rig.read("s.yaml")),
    );
    rig
}

#[test]
fn each_kind_of_source_offers_its_mean_rate() {
    for (source, rate, share) in [
        ("kind: constant, rate: 5Mbit, size: imix", 5e6, 0.001),
        ("kind: constant", 2e6, 0.001),
        ("kind: poisson, rate: 5%, size: 60-1000", 5e6, 0.03),
        ("kind: on-off, rate: 20Mbit, on: 1ms, off: 3ms", 5e6, 0.05),
        ("kind: greedy", 100e6, 0.001),
    ] {
        let rig = with_sources(CONFIG, "20s", &[&format!("flow: voice, {source}")]);
        assert_near(
            &flow(&rig.json(SIMULATE)["runs"][0], "voice")["offered_bps"],
            rate,
            share,
        );
    }
}

#[test]
fn poisson_arrivals_wait_as_queueing_theory_says() {
    let rig = with_sources(
        CONFIG,
        "20s",
        &["flow: voice, kind: poisson, rate: 50Mbit, size: 976"],
    );
    // M/D/1 at half load: the mean wait is half a service time of 80 us.
    assert_near(
        &flow(&rig.json(SIMULATE)["runs"][0], "voice")["delay_ns"]["mean"],
        120_000.0,
        0.01,
    );
}

#[test]
fn a_leaky_bucket_source_fills_its_bucket_and_never_overflows_it() {
    let rig = with_sources(
        CONFIG,
        "5s",
        &["flow: voice, kind: leaky-bucket, size: 60-900"],
    );
    let (mut level, mut last, mut overflows, mut brims) = (0_u64, 0, 0, 0);
    for row in rig.rows("--scenario s.yaml") {
        // In nanoseconds at 2 Mbit/s.
        level = level.saturating_sub(row.arrival_ns - last) + u64::from(row.bytes + 24) * 4_000;
        last = row.arrival_ns;
        overflows += u32::from(level > 3_000 * 4_000);
        brims += u32::from(level == 3_000 * 4_000);
    }
    assert!(
        overflows == 0 && brims > 500,
        "{overflows} overflows, {brims} brims"
    );
}

#[test]
fn the_seed_alone_decides_the_traffic() {
    let rig = with_sources(
        CONFIG,
        "1s",
        &["flow: voice, kind: poisson", "flow: bulk, kind: poisson"],
    );
    let rows = |seed| rig.rows(&format!("--scenario s.yaml --seed {seed}"));
    assert_eq!(rows(7), rows(7));
    assert_ne!(rows(7), rows(8));
    let report = rig.json(&format!("{SIMULATE} --compare fifo,drr,rcsp"));
    let offered = |run: usize| &flow(&report["runs"][run], "bulk")["packets"];
    assert!(offered(0) == offered(1) && offered(1) == offered(2));
    let unseeded = rig.read("s.yaml");
    for seed in ["7", "'7'"] {
        rig.write("seeded.yaml", format!("seed: {seed}\n{unseeded}"));
        assert_eq!(rig.rows("--scenario seeded.yaml"), rows(7));
    }
}

#[test]
fn a_trace_and_sources_can_share_a_port() {
    let rig = with_sources(CONFIG, "1us", &["flow: bulk, kind: constant, size: 976"]);
    let rows = rig
        .write("t.csv", "time_ns,flow,bytes\n10,voice,976")
        .rows("--scenario s.yaml --trace t.csv");
    assert_eq!(
        (&*rows[1].flow, rows[1].departure_ns),
        ("voice", Some(160_000))
    );
}

#[test]
fn a_packet_is_fragmented_delayed_and_reassembled() {
    let departure = |hops| {
        one_packet_along(hops).rows("--scenario s.yaml")[0]
            .departure_ns
            .unwrap()
            / 1_000
    };
    assert_eq!(
        departure("{port: a, propagation: 1ms}, {port: c, propagation: 2ms}"),
        250 + 1_000 + 250 + 2_000
    );
    // Fragments of 100, 100 and 50 bytes leave b after 110, 220 and 280 us.
    assert_eq!(
        departure("{port: a}, {port: b, fragment: true}, {port: c, reassemble: true}"),
        250 + 280 + 250
    );
    assert_eq!(
        departure("{port: a}, {port: b, fragment: true}, {port: c}"),
        250 + 220 + 100 + 50
    );
    // The deadline at a is 2,500 us of L/R and 1,000 of Lmax/C.
    assert_eq!(
        departure("{port: a, jitter_control: true}, {port: c}"),
        3_500 + 250
    );
}

#[test]
fn the_examples_keep_their_bounds_under_every_discipline() {
    for (example, bounded) in [
        ("office", &["voice", "video"][..]),
        ("backbone", &["video"]),
    ] {
        let rig = Rig::new(&in_repository(&format!("configs/study/{example}.yaml")));
        rig.write(
            "s.yaml",
            in_repository(&format!("configs/study/{example}-traffic.yaml")),
        );
        let (own, all) = (
            rig.json(SIMULATE),
            rig.json(&format!("{SIMULATE} --compare")),
        );
        assert_eq!(all["skipped"], Value::Array(Vec::new()));
        let runs = own["runs"]
            .as_array()
            .unwrap()
            .iter()
            .chain(all["runs"].as_array().unwrap());
        let flows = runs.flat_map(|run| bounded.iter().map(move |name| flow(run, name)));
        let promised: Vec<_> = flows
            .filter(|flow| !flow["delay_bound_ns"].is_null())
            .collect();
        assert!(promised.len() >= 10 * bounded.len());
        for flow in promised {
            assert!(
                flow["delay_ns"]["max"].as_u64() <= flow["delay_bound_ns"].as_u64(),
                "{flow}"
            );
            assert_eq!(
                (flow["dropped"].as_u64(), flow["late"].as_u64()),
                (Some(0), Some(0)),
                "{flow}"
            );
        }
    }
}

#[test]
fn a_wrong_source_is_refused_with_its_place() {
    for (source, cause) in [
        (
            "flow: voice, kind: pareto",
            "s.yaml:2: kind: `pareto` is not one of",
        ),
        ("flow: voice, kind: greedy, sise: 5", "did you mean `size`?"),
        (
            "flow: voice, kind: greedy, size: 9-1",
            "s.yaml:2: size: `9-1` is not a length",
        ),
        (
            "flow: voice, kind: greedy, rate: 1M",
            "source 1, for flow `voice`: `rate` does not go with",
        ),
        ("flow: voice, kind: on-off, on: 1ms", "it needs `off`"),
        ("flow: bulk, kind: leaky-bucket", "it needs a `burst`"),
        ("flow: best-effort, kind: poisson", "it needs a `rate`"),
        (
            "flow: voice, kind: greedy, size: 9000",
            "above the port's max_frame",
        ),
        (
            "flow: voice, kind: greedy, start: 400d",
            "it stops before it starts",
        ),
        ("flow: voice, kind: greedy", "above the limit of 1e10"),
    ] {
        with_sources(CONFIG, "365d", &[source]).refuses(SIMULATE, cause);
    }
}

#[test]
fn a_wrong_path_is_refused_with_its_hop() {
    for (hops, cause) in [
        ("{port: c}", "hop 1 must be the flow's own port"),
        (
            "{port: a}, {port: b}",
            "hop 2 takes frames of up to 100 bytes",
        ),
        (
            "{port: a}, {port: c, reassemble: true}",
            "hop 2 cannot reassemble",
        ),
        // 280 bytes for every 250.
        (
            "{port: a}, {port: b, fragment: true, rate: 800kbit}",
            "at least 896000 bit/s",
        ),
        (
            "{port: a}, {port: c, rate: 8Mbit}",
            "flow `f@c`: port `c` is overbooked",
        ),
        ("{port: a}, {port: c}, {port: a}", "passes port `a` twice"),
    ] {
        one_packet_along(hops).refuses(SIMULATE, cause);
    }
}
