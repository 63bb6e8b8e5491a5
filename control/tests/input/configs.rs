//! A wrong config is refused with its file, line and cause.

use shiftplane_control::config::Config;
use shiftplane_control::ledger::Ledger;

/// Its last flow is on line 7, and open to more keys.
const GOOD: &str = "\
ports:
  - {name: lan, rate: 1Gbit, peer: wan}
  - name: wan
    rate: 100Mbit
flows:
  - {name: voice, port: wan, rate: 2Mbit, match: {proto: udp}}
  - name: video
    port: wan
    rate: 10Mbit
";

fn admit(text: &str) -> Result<Ledger, String> {
    let config = Config::parse(text.into(), "site.yaml");
    config
        .and_then(|config| config.admit())
        .map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(text: &str, line: usize, words: &[&str]) {
    let error = admit(text).err().expect("it was accepted");
    assert!(
        error.starts_with(&format!("site.yaml:{line}: ")),
        "not line {line}: {error}"
    );
    assert!(
        words.iter().all(|word| error.contains(word)),
        "{words:?} not in: {error}"
    );
}

fn flows(ledger: &Ledger) -> serde_json::Value {
    serde_json::json!(Vec::from_iter(ledger.flow_views()))
}

#[test]
fn no_value_is_silently_ignored() {
    for (text, bits) in [("250000000.0", 250_000_000u64), ("2.5Gbit", 2_500_000_000)] {
        let ledger = admit(&GOOD.replace("100Mbit", text)).unwrap();
        assert_eq!(ledger.port_views().last().unwrap().rate_bps, bits);
    }
    #[rustfmt::skip]
    let wrong = [
        ("-1", "negative"), ("NaN", "NaN"), (".nan", "NaN"), (".inf", "inf"), ("1e99", "limit"),
        ("10mbps", "ambiguous"), ("", "empty"), ("true", "boolean"), ("10", "bit/s"), ("10 Mbot", "unit"),
    ];
    for (text, cause) in wrong {
        assert_refused(&GOOD.replace("100Mbit", text), 4, &["rate", cause]);
        assert_refused(&GOOD.replace("10Mbit", text), 9, &["rate", cause]);
    }
    assert_refused(
        &format!("{GOOD}    brust: 3000\n"),
        10,
        &["`brust`", "`burst`"],
    );
    assert_refused(
        &format!("{GOOD}    rate: 1Mbit\n"),
        7,
        &["duplicate", "rate"],
    );
    assert_refused(&format!("{GOOD}flow: []\n"), 10, &["`flow`", "`flows`"]);
    assert_refused(
        &format!("{GOOD}dpdk: {{core: [1]}}\n"),
        10,
        &["`core`", "`cores`"],
    );
    assert_refused(
        &GOOD.replace("proto", "protocol"),
        6,
        &["`protocol`", "`proto`"],
    );
}

#[test]
fn an_overbooked_port_says_by_how_much() {
    assert_refused(
        &GOOD.replace("10Mbit", "98.5Mbit"),
        9,
        &["`video`", "`wan`", "by 1.5 Mbit/s"],
    );
}

#[test]
fn a_flows_faults_are_given_their_line() {
    let cases: [(&str, &[&str]); 9] = [
        ("max_delay: 5ms", &["needs `burst`"]),
        ("burst: 10", &["less than one frame"]),
        ("ceiling: 1Mbit", &["ceiling", "10 Mbit/s"]),
        ("queue_limit: 100", &["queue_limit", "1546"]),
        ("match: {proto: 17}", &["`voice`", "same match"]),
        ("match: {dst_ip: 10.0.0.1/8}", &["10.0.0.0/8"]),
        (
            "match: {proto: icmp, dst_port: 5}",
            &["no packet can match"],
        ),
        ("match: {dst_port: 90-80}", &["backwards"]),
        ("match: {in_port: lam}", &["`lam`", "`lan`"]),
    ];
    for (line, words) in cases {
        assert_refused(&format!("{GOOD}    {line}\n"), 10, words);
    }
    assert_refused(
        &GOOD.replace(": video", ":\u{a0}video"),
        8,
        &["no-break space"],
    );
    assert_refused(&GOOD.replace("video", "voice"), 7, &["twice"]);
    assert_refused(&GOOD.replace("video", "best-effort"), 7, &["unmatched"]);
    assert_refused(&GOOD.replace("video", &"x".repeat(129)), 7, &["128"]);
    assert_refused(
        &GOOD.replace("    port: wan", "    port: wam"),
        8,
        &["`wam`"],
    );
}

#[test]
fn a_ports_faults_are_given_their_line() {
    let cases: [(&str, &[&str]); 7] = [
        ("scheduler: fmfc", &["`fmcf`"]),
        ("granularity: 0", &["0.01"]),
        ("max_flows: 2000000", &["1048576"]),
        ("max_frame: 20000", &["16384"]),
        ("best_effort_min: 1Gbit", &["100 Mbit/s"]),
        ("vlan: 10", &["cross-connected"]),
        ("peer: wan", &["paired"]),
    ];
    for (line, words) in cases {
        assert_refused(
            &GOOD.replace("flows:", &format!("    {line}\nflows:")),
            5,
            words,
        );
    }
}

#[test]
fn the_other_sections_faults_are_given_their_line() {
    let cases: [(&str, &[&str]); 6] = [
        ("control: {listen: '0.0.0.0:9470'}", &["TLS"]),
        ("dpdk: {cores: [1, 1]}", &["twice"]),
        ("dpdk: {buffers: 100}", &["at least"]),
        ("dpdk: {idle_sleep: 1s}", &["10ms"]),
        ("bridge: {ageing: 1ms}", &["1s"]),
        (
            "bridge: {static: [{mac: '02:00:00:00:00:01', port: lan}]}",
            &["on the bridge"],
        ),
    ];
    for (line, words) in cases {
        assert_refused(&format!("{GOOD}{line}\n"), 10, words);
    }
    assert_refused(
        "ports:\n  - {name: a, rate: 1G, trunk: [10, 4095]}\n",
        2,
        &["4094"],
    );
}

#[test]
fn a_config_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let saved = [
        format!("\u{feff}{GOOD}").into_bytes(),
        GOOD.replace('\n', "\r\n").into_bytes(),
        utf16(&format!("\u{feff}{GOOD}").replace('\n', "\r\n")),
        GOOD.replace("rate", "Rate")
            .replace("flows", "FLOWS")
            .replace("udp", "UDP")
            .into_bytes(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in saved {
        std::fs::write(&file, bytes).unwrap();
        let ledger = Config::load(file.path()).unwrap().admit().unwrap();
        assert_eq!(flows(&ledger), flows(&admit(GOOD).unwrap()));
    }
}

#[test]
fn a_long_list_is_read_in_pieces_and_keeps_its_lines() {
    let flow =
        |number| format!("  - name: f{number}\n    port: wan\n\n    rate: 2kbit # {number}\n");
    let long = format!(
        "{GOOD}{}dpdk: {{cores: [0]}}\n",
        String::from_iter((0..6_000).map(flow))
    );
    assert_eq!(admit(&long).unwrap().flow_views().count(), 6_002);
    let line = 9 + 4 * 5_000 + 4;
    assert_refused(&long.replace("2kbit # 5000", "2kbot"), line, &["`2kbot`"]);
    assert_refused(
        &long.replace("2kbit # 5000", "90Mbit"),
        line,
        &["`f5000`", "overbooked"],
    );
    assert_refused(
        &long.replace("cores", "cors"),
        9 + 4 * 6_000 + 1,
        &["`cors`"],
    );
}

#[test]
fn aliases_work_but_do_not_expand_without_limit() {
    let shared = GOOD
        .replace("rate: 2Mbit", "rate: &plan 2Mbit")
        .replace("10Mbit", "*plan");
    assert_eq!(
        admit(&shared)
            .unwrap()
            .port_views()
            .last()
            .unwrap()
            .reserved_bps,
        4_000_000
    );

    let level = |n: usize| {
        format!(
            "  - &a{} [{}]\n",
            n + 1,
            vec![format!("*a{n}"); 10].join(",")
        )
    };
    let laughs = format!(
        "ports: [{{name: a, rate: 1G}}]\nflows:\n  - &a0 x\n{}",
        String::from_iter((0..12).map(level))
    );
    assert!(admit(&laughs).is_err());

    // Each of these lines would stand for 256 matches.
    let matches = Vec::from_iter((0..256).map(|port| format!("{{dst_port: {port}}}"))).join(",");
    let flow =
        |n| format!("  - {{name: f{n}, port: wan, rate: 1k, priority: {n}, match: *many}}\n");
    let wide = format!(
        "{GOOD}    match: &many [{matches}]\n{}",
        String::from_iter((1..4_000).map(flow))
    );
    let copies = ", *long".repeat(100);
    let long = format!(
        "{GOOD}dpdk: {{eal: [&long {}{copies}]}}",
        "x".repeat(100_000)
    );
    for text in [wide, long] {
        assert!(admit(&text).err().unwrap().contains("limit of 8 MiB"));
    }

    assert_refused(&format!("ports: {}", "[".repeat(100_000)), 1, &["nest"]);
}
