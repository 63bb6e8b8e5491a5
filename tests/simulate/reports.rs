//! The table, the JSON and the page.

use crate::rig::{CONFIG, Rig, flow};

#[test]
fn the_summary_gives_exact_delays_for_a_short_run() {
    let rig = Rig::new(CONFIG);
    rig.write(
        "t.csv",
        format!("time_ns,flow,bytes\n{}", "0,voice,101\n".repeat(100)),
    );
    let report = rig.json("simulate c.yaml --trace t.csv");
    let voice = flow(&report["runs"][0], "voice");
    let delays = serde_json::json!({"min": 10_000, "mean": 505_000, "p50": 500_000, "p99": 990_000, "max": 1_000_000});
    assert_eq!(voice["delay_ns"], delays);
    assert_eq!(voice["delivered_bps"], 100_000_000);
    assert_eq!(voice["delay_bound_ns"], 12_000_000 + 123_680);

    let table = rig.stdout("simulate c.yaml --trace t.csv");
    let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(
        row.join(" "),
        "voice 2 Mbit/s 100 Mbit/s 100 Mbit/s 100 0 0 500 us 990 us 1 ms 12.124 ms"
    );
}

#[test]
fn a_comparison_sets_aside_a_discipline_that_cannot_run() {
    let rig = Rig::new(&CONFIG.replace("burst: 3000", "delay: 1us"));
    rig.write("t.csv", "time_ns,flow,bytes\n0,voice,200\n");
    let report = rig.json("simulate c.yaml --trace t.csv --compare delay-edd,FIFO");
    assert_eq!(report["runs"][0]["scheduler"], "fifo");
    assert_eq!(report["skipped"][0]["scheduler"], "delay-edd");
    assert_eq!(
        rig.run("simulate c.yaml --trace t.csv --compare htb")
            .status
            .code(),
        Some(2)
    );
}

#[test]
fn the_page_stands_alone_and_names_stay_text() {
    let name = "a<script>alert(1),\"&";
    let rig = Rig::new(&CONFIG.replace("name: voice", &format!("name: '{name}'")));
    rig.write(
        "s.yaml",
        format!("{{duration: 1s, sources: [{{flow: '{name}', kind: poisson}}]}}"),
    );
    let page = rig.stdout("simulate c.yaml --scenario s.yaml --compare wfq,fifo --html -");
    assert_eq!(page.matches("<svg").count(), 1 + 2 * 2);
    assert!(page.contains("a&lt;script&gt;alert(1),&quot;&amp;"));
    assert!(
        !["<script", "src=", "href=", "url("]
            .iter()
            .any(|outside| page.contains(outside))
    );
    assert_eq!(rig.rows("--scenario s.yaml")[0].flow, name);
}

#[test]
fn an_empty_trace_gives_an_empty_report() {
    let rig = Rig::new(CONFIG);
    let summary = rig
        .write("t.csv", "time_ns,flow,bytes\n")
        .stdout("simulate c.yaml --trace t.csv --html r.html");
    assert!(summary.ends_with("time-shift: 0 packets in 0 ns, 0 late, 0 dropped\n"));
    assert!(rig.read("r.html").contains("<td>voice</td>"));
}
