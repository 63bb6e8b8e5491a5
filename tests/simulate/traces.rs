//! CSV traces.

use crate::rig::{CONFIG, Rig, flow};

const HEADER: &str = "time_ns,flow,bytes\n";
const SIMULATE: &str = "simulate c.yaml --trace t.csv";

fn with_trace(config: &str, rows: &str) -> Rig {
    let rig = Rig::new(config);
    rig.write("t.csv", format!("{HEADER}{rows}"));
    rig
}

#[test]
fn a_row_gives_the_last_bit_and_the_deadline() {
    // 224 charged bytes take 17,920 ns on the wire and 896 us at 2 Mbit/s. Lmax/C is 123,680 ns.
    assert_eq!(
        with_trace(CONFIG, "0,voice,200\n").stdout(&format!("{SIMULATE} --packets -")),
        "packet,flow,bytes,arrival_ns,departure_ns,deadline_ns\n0,voice,200,0,17920,1019680\n"
    );
}

#[test]
fn an_arrival_as_the_wire_frees_is_queued_before_the_choice() {
    let departure_of_last = |at: u64| {
        let rows = format!("0,voice,976\n0,voice,976\n{at},bulk,976\n");
        with_trace(CONFIG, &rows).rows("--trace t.csv")[2].departure_ns
    };
    assert_eq!(departure_of_last(80_000), Some(160_000));
    assert_eq!(departure_of_last(80_001), Some(240_000));
}

#[test]
fn dropped_packets_keep_their_rows_and_lossless_drops_none() {
    let rig = with_trace(CONFIG, &"0,bulk,976\n".repeat(100_000));
    let rows = rig.rows("--trace t.csv");
    assert!(rows.iter().map(|row| row.packet).eq(0..100_000));
    assert!(
        rows.iter()
            .map(|row| row.departure_ns.is_some())
            .eq((0..100_000).map(|n| n < 4))
    );
    assert_eq!(
        rig.json(SIMULATE)["runs"][0]["drops"]["queue_limit"],
        99_996
    );
    // That is more than the port has buffers.
    assert_eq!(
        rig.rows("--trace t.csv --lossless")[99_999].departure_ns,
        Some(8_000_000_000)
    );
}

#[test]
fn an_oversize_frame_is_a_counted_drop_even_when_lossless() {
    let report = with_trace(CONFIG, "0,bulk,1523\n").json(&format!("{SIMULATE} --lossless"));
    assert_eq!(report["runs"][0]["drops"]["oversize"], 1);
    assert!(
        report["warnings"][0]
            .as_str()
            .unwrap()
            .contains("max_frame")
    );
}

#[test]
fn times_since_1970_work_under_every_discipline() {
    let rig = with_trace(
        CONFIG,
        "1700000000000000000,voice,200\n1700000001000000000,voice,200\n",
    );
    for run in rig.json(&format!("{SIMULATE} --compare all"))["runs"]
        .as_array()
        .unwrap()
    {
        assert_eq!(
            flow(run, "voice")["delay_ns"]["max"],
            17_920,
            "{}",
            run["scheduler"]
        );
    }
}

#[test]
fn a_trace_as_a_spreadsheet_saves_it_reads_like_a_clean_one() {
    let rig = with_trace(CONFIG, "0,voice,200\n1500000,best-effort,1000\n");
    let clean = rig.rows("--trace t.csv");
    let saved = "Monday's run;;\r\n\r\nFlow;Bytes;Time (ns)\r\nVOICE;200,0;0\r\n;;\r\nBest-Effort;1 000;1.500.000\r\n";
    let utf16: Vec<_> = "\u{feff}"
        .encode_utf16()
        .chain(saved.encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(rig.write("t.csv", utf16).rows("--trace t.csv"), clean);
}

#[test]
fn a_wrong_row_is_refused_with_its_line() {
    for (row, cause) in [
        ("9,vioce,200", "t.csv:3: the config has no flow `vioce`"),
        (
            "4,voice,200",
            "t.csv:3: time_ns `4` is before the row above",
        ),
        ("9,voice,0", "t.csv:3: bytes `0` is not from 1"),
        ("-9,voice,200", "t.csv:3: time_ns `-9` is negative"),
        ("9,,200", "t.csv:3: flow is empty"),
        ("9,voice", "t.csv:3: bytes is empty"),
    ] {
        with_trace(CONFIG, &format!("5,voice,200\n{row}\n")).refuses(SIMULATE, cause);
    }
}

#[test]
fn the_port_must_be_named_where_several_have_flows() {
    let two = CONFIG.replace("flows:\n", "  - {name: lan, rate: 1Gbit}\nflows:\n");
    assert_eq!(
        with_trace(&two, "0,voice,200\n")
            .rows("--trace t.csv")
            .len(),
        1
    );
    let rig = with_trace(
        &format!("{two}  - {{name: back, port: lan, rate: 1Mbit}}\n"),
        "0,back,200\n",
    );
    rig.refuses(SIMULATE, "of wan, lan, with --port");
    rig.refuses(
        &format!("{SIMULATE} --port wan"),
        "flow `back` is on port `lan`",
    );
    assert_eq!(
        rig.rows("--trace t.csv --port lan")[0].departure_ns,
        Some(1_792)
    );
}

#[test]
fn a_failed_run_leaves_the_old_output_and_no_input_is_overwritten() {
    let rig = with_trace(CONFIG, "0,voice,200\n1,nobody,200\n");
    rig.write("out.csv", "earlier")
        .refuses(&format!("{SIMULATE} --packets out.csv"), "nobody");
    assert_eq!(rig.read("out.csv"), "earlier");
    rig.refuses(&format!("{SIMULATE} --packets ./t.csv"), "is an input");
    rig.refuses(&format!("{SIMULATE} --packets a --html ./a"), "same file");
    assert_eq!(std::fs::read_dir(rig.path("")).unwrap().count(), 3);
}

#[test]
fn a_trace_can_come_from_standard_input() {
    let rig = with_trace(CONFIG, "0,voice,200\n");
    let trace = std::fs::File::open(rig.path("t.csv")).unwrap();
    let output = rig
        .command("simulate c.yaml --trace -")
        .stdin(trace)
        .output()
        .unwrap();
    assert!(
        String::from_utf8(output.stdout)
            .unwrap()
            .contains("1 packets in 17.92 us")
    );
}

#[test]
fn a_packet_may_bring_its_own_rate_while_the_rates_fit() {
    let under = |scheduler: &str, rate: &str| {
        let rig = Rig::new(&CONFIG.replace(
            "100Mbit",
            &format!("100Mbit, scheduler: {scheduler}, max_flows: 2"),
        ));
        rig.write(
            "t.csv",
            format!("time_ns,flow,bytes,rate\n0,bulk,976,\n0,voice,476,{rate}\n"),
        );
        rig
    };
    for (scheduler, beta) in [
        ("virtual-clock", 123_680),
        ("wfq", 123_680),
        ("scfq", 247_360),
    ] {
        // At its flow's 2 Mbit/s it would go second.
        let voice = &under(scheduler, "50Mbit").rows("--trace t.csv")[1];
        assert_eq!(
            (voice.departure_ns, voice.deadline_ns),
            (Some(40_000), Some(80_000 + beta))
        );
        under(scheduler, "51Mbit").refuses(SIMULATE, "only 50000000 bit/s is free");
    }
    under("time-shift", "50Mbit")
        .refuses(SIMULATE, "t.csv:3: under time-shift, packet 1 is refused");
    assert_eq!(under("time-shift", "").rows("--trace t.csv").len(), 2);
}

#[test]
fn delays_that_cannot_all_be_kept_are_refused_at_their_line() {
    let config = |delay: &str| {
        let config = CONFIG.replace(
            "100Mbit",
            "100Mbit, scheduler: delay-edd, best_effort_min: 0",
        );
        config.replace("burst: 3000", &format!("delay: {delay}"))
    };
    // Bulk leaves 50 Mbit/s, at which a full frame takes 247.36 us.
    let rows = with_trace(&config("247360ns"), "0,bulk,1522\n0,voice,200\n").rows("--trace t.csv");
    assert_eq!(rows[1].deadline_ns, Some(247_360 + 123_680));
    with_trace(&config("247359ns"), "")
        .refuses(SIMULATE, "c.yaml:4: flow `voice`: port `wan` cannot keep");
}

#[test]
fn as_live_adds_tx_ahead_to_each_deadline_and_hands_frames_over_early() {
    // The third comes 10 us before the wire frees, when a live port has handed the second over.
    let rig = with_trace(CONFIG, "0,voice,976\n0,voice,976\n70000,bulk,976\n");
    let [exact, live] = ["", " --as-live"].map(|flag| rig.rows(&format!("--trace t.csv{flag}")));
    assert_eq!(exact[2].departure_ns, Some(160_000));
    assert_eq!(live[2].departure_ns, Some(240_000));
    assert_eq!(
        live[0].deadline_ns,
        exact[0].deadline_ns.map(|exact| exact + 20_000)
    );
}

#[test]
fn a_flow_with_a_ceiling_queues_a_tenth_of_a_second_of_it() {
    for (ceiling, frames) in [("25Mbit", 312), ("100kbit", 6)] {
        let config = format!(
            "ports: [{{name: wan, rate: 10Gbit}}]\n\
             flows: [{{name: home, port: wan, rate: 100kbit, ceiling: {ceiling}}}]"
        );
        // At the slower one, the least queue of four full frames holds six of these.
        let rows = with_trace(&config, &"0,home,976\n".repeat(1_000)).rows("--trace t.csv");
        assert_eq!(
            rows.iter().filter_map(|row| row.departure_ns).count(),
            frames
        );
    }
}

#[test]
fn a_scheduler_with_a_long_beta_does_not_lengthen_the_queue_of_a_flow_with_aqm() {
    for scheduler in ["drr", "scfq", "fmcf"] {
        let config = format!(
            "ports: [{{name: wan, rate: 10Mbit, scheduler: {scheduler}}}]\n\
             flows: [{{name: home, port: wan, rate: 2Mbit, ceiling: 2Mbit, aqm: true}}]"
        );
        let rows = with_trace(&config, &"0,home,976\n".repeat(1_000)).rows("--trace t.csv");
        // A tenth of a second of the ceiling is 25 of these frames.
        let sent = rows.iter().filter_map(|row| row.departure_ns).count();
        assert_eq!(sent, 25, "{scheduler}");
    }
}
