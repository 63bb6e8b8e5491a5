//! `path bound`, on hops that configs describe.

use serde_json::Value;

use crate::rig::{Rig, flow, in_repository};

const BOUND: &str = "path bound p.yaml";
/// Lmax/C is 1 ms on both, and neither adds to a frame.
const CONFIG: &str = "\
ports:
  - {name: a, rate: 8Mbit, max_frame: 1000, overhead: 0, tx_ahead: 0}
  - {name: b, rate: 8Mbit, max_frame: 1000, overhead: 0, tx_ahead: 0, scheduler: delay-edd}
  - {name: padded, rate: 8Mbit, max_frame: 1000, overhead: 100, tx_ahead: 0}
  - {name: unruly, rate: 8Mbit, scheduler: fifo}
";

/// A flow of 500-byte frames, each of which takes 5 ms at its rate.
fn path(keys: &str, hops: &[&str]) -> Rig {
    let hops: String = hops
        .iter()
        .map(|hop| format!("  - {{config: c.yaml, port: {hop}}}\n"))
        .collect();
    let rig = Rig::new(CONFIG);
    rig.write(
        "p.yaml",
        format!("name: f\nrate: 800kbit\nmin_frame: 500\nmax_frame: 500\n{keys}\nhops:\n{hops}"),
    );
    rig
}

fn milliseconds(nanos: &Value) -> f64 {
    nanos.as_f64().unwrap() / 1e6
}

#[test]
fn each_kind_of_source_has_its_bound() {
    // Beyond the source's own term: 5 ms of forwarding, 2 of β and 3 of propagation.
    let quote = |keys| path(keys, &["a, propagation: 3ms", "b"]).json(BOUND);
    let bound = |keys| milliseconds(&quote(keys)["delay_bound_ns"]);
    assert_eq!(bound("burst: 2000"), 20.0 + 10.0);
    assert_eq!(bound("source: uniform\nwindow: 35ms"), 35.0 + 10.0);
    let bursts = quote("source: Flow Specification\nburst: 4000");
    assert_eq!(milliseconds(&bursts["delay_bound_ns"]), 40.0 + 10.0);
    assert_eq!(milliseconds(&bursts["first_of_burst_ns"]), 5.0 + 10.0);
    // 10·exp(−y/1000) is 10⁻⁶ at y = 16,118.1 bytes.
    let tail = bound("source: exponential\nprefactor: 10\ndecay: 0.001\nprobability: 1e-6");
    assert!((tail - (161.181 + 10.0)).abs() < 0.001, "{tail}");
}

#[test]
fn a_faster_hop_or_a_short_delay_lowers_the_bound() {
    let bound = |hops| milliseconds(&path("burst: 2000", hops).json(BOUND)["delay_bound_ns"]);
    assert_eq!(bound(&["a, rate: 4Mbit", "b"]), 20.0 + 1.0 + 2.0);
    // β at b is Lmax/C + d − L/R, for the port's shortest frame of 60 bytes.
    assert!((bound(&["b, delay: 100us"]) - (20.0 + 1.0 + 0.1 - 0.6)).abs() < 1e-6);
}

#[test]
fn a_hop_that_charges_more_reserves_more() {
    let hop = &path("burst: 2000", &["a", "padded"]).json(BOUND)["hops"][1];
    assert_eq!(hop["rate_bps"], 960_000);
    // The burst has grown by a frame and by β·R, and is charged 600 for every 500.
    assert_eq!(hop["burst_bytes"], (2_000 + 500 + 100) * 6 / 5);
}

#[test]
fn a_max_delay_that_is_missed_is_told_the_rate_that_would_do() {
    // 2,500 bytes in the 10 ms that β leaves.
    path("burst: 2000\nmax_delay: 12ms", &["a", "b"]).refuses(BOUND, "a rate of 2 Mbit/s would do");
    path("burst: 2000\nmax_delay: 2ms", &["a", "b"]).refuses(BOUND, "no rate that its hops allow");
}

#[test]
fn a_wrong_path_is_refused_with_its_cause() {
    for (keys, hop, cause) in [
        (
            "burst: 2000",
            "unruly",
            "hop 1 promises this flow no delay under fifo",
        ),
        (
            "burst: 2000",
            "nowhere",
            "hop 1 (c.yaml): there is no port `nowhere`",
        ),
        ("burst: 2000", "a, socket: s", "needs exactly one of"),
        ("burst: 100", "a", "less than one frame"),
        ("", "a", "`source: leaky-bucket` needs `burst`"),
        (
            "source: uniform\nwindow: 1s\nburst: 9",
            "a",
            "`burst` does not go with",
        ),
        (
            "source: exponential\nprefactor: 1\ndecay: 1\nprobability: 1",
            "a",
            "between 0 and 1",
        ),
        ("brust: 2000", "a", "p.yaml:5: unknown key `brust`"),
    ] {
        path(keys, &[hop]).refuses(BOUND, cause);
    }
    path("burst: 2000", &["a"]).refuses("path reserve p.yaml", "it needs a `socket` or a `url`");
}

#[test]
fn the_example_has_the_bound_that_the_simulator_shows_and_tx_ahead() {
    let rig = Rig::new("");
    for name in ["path.yaml", "backbone.yaml", "backbone-traffic.yaml"] {
        rig.write(name, in_repository(&format!("configs/study/{name}")));
    }
    let report = rig.json("simulate backbone.yaml --scenario backbone-traffic.yaml");
    let simulated = flow(&report["runs"][0], "video")["delay_bound_ns"]
        .as_u64()
        .unwrap();
    assert_eq!(
        rig.json("path bound path.yaml")["delay_bound_ns"],
        simulated + 3 * 20_000
    );
}
