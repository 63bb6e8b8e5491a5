//! Every discipline on a live port, overloaded by a looping capture. Only counts are compared, so
//! a stalled worker changes nothing.

use etherparse::PacketBuilder;
use serde_json::Value;
use shiftplane_sched::Discipline;
use tempfile::TempDir;

use crate::captures::write_capture;
use crate::switch::{Switch, named, number, take_the_workers_cpu, wait_until};

const FLOWS: [&str; 2] = ["slow", "fast"];

/// Floods a 20 Mbit/s port with these UDP ports. Flows take 1 and 3, and best-effort any other.
fn flooded(folder: &TempDir, udp_ports: &[u16], port_keys: &str) -> Switch {
    let frame = |&port: &u16| {
        let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
        let mut frame = Vec::new();
        ip.udp(9, port).write(&mut frame, &[0; 158]).unwrap();
        frame
    };
    let capture = folder.path().join("in.pcap");
    write_capture(
        &capture,
        &Vec::from_iter(udp_ports.iter().cycle().take(240).map(frame)),
    );
    Switch::start(&format!(
        "
ports:
  - {{name: in, device: 'net_pcap0,rx_pcap={},infinite_rx=1', rate: 20Mbit, peer: out}}
  - {{name: out, device: 'net_null0,no-rx=1', rate: 20Mbit, max_frame: 200, max_flows: 8,
     best_effort_aqm: false, {port_keys}}}
flows:
  - {{name: slow, port: out, rate: 3Mbit, delay: 1ms, queue_limit: 16KiB, match: {{dst_port: 1}}}}
  - {{name: fast, port: out, rate: 9Mbit, delay: 2ms, queue_limit: 16KiB, match: {{dst_port: 3}}}}
",
        capture.display()
    ))
}

fn sent(listing: &Value) -> [f64; 2] {
    FLOWS.map(|name| number(named(&listing["flows"], name), "/stats/tx_packets") as f64)
}

fn run_for_a_while(switch: Switch) -> Value {
    wait_until("it has sent enough", || {
        sent(&switch.ask(&["flow", "list"]))[0] > 2_000.0
    });
    switch.stop()
}

#[test]
fn each_discipline_shares_the_port_and_is_never_late() {
    let (_cpu, folder) = (take_the_workers_cpu(), TempDir::new().unwrap());
    for &discipline in Discipline::ALL {
        let report = run_for_a_while(flooded(
            &folder,
            &[1, 3],
            &format!("scheduler: {discipline}"),
        ));
        assert_eq!(
            number(named(&report["ports"], "out"), "/stats/late"),
            0,
            "{discipline}"
        );
        let [slow, fast] = sent(&report);
        // At the stop both queues drain, and they are equally long.
        let shares_by_rate = (2.6..3.4).contains(&(fast / slow));
        assert!(
            shares_by_rate || matches!(discipline.name(), "fifo" | "psrg"),
            "{discipline}: {slow} to {fast}"
        );
    }
}

#[test]
fn best_effort_takes_what_is_spare_under_rate_control_and_where_it_is_told_to() {
    let (_cpu, folder) = (take_the_workers_cpu(), TempDir::new().unwrap());
    // With `fast` idle, sharing gives `slow` 3 in 11 of the port. Its own rate is 3 in 20.
    for (keys, share) in [
        ("scheduler: fmcf", 3.0 / 11.0),
        ("scheduler: fmcf, spare: best-effort", 0.15),
        ("scheduler: mcf, spare: best-effort", 0.15),
        ("scheduler: rc-edd", 0.15),
        ("scheduler: rcsp", 0.15),
    ] {
        let report = run_for_a_while(flooded(&folder, &[1, 2], keys));
        let port = named(&report["ports"], "out");
        let measured = sent(&report)[0] / number(port, "/stats/tx_packets") as f64;
        assert!((measured / share - 1.0).abs() < 0.2, "{keys}: {measured}");
        assert_eq!(number(port, "/stats/late"), 0, "{keys}");
    }
}

#[test]
fn flows_come_and_go_under_each_discipline_in_turn() {
    let (_cpu, folder) = (take_the_workers_cpu(), TempDir::new().unwrap());
    let switch = flooded(&folder, &[1, 2, 3, 4], "");
    let ask = |words: &str| switch.ask(&Vec::from_iter(words.split(' ')));
    for (turn, discipline) in Discipline::ALL.iter().enumerate() {
        let least = 2 - turn % 2;
        ask(&format!("port set out --scheduler {discipline} --wait 50s"));
        // There is room for one such flow, so the last must have drained.
        ask(&format!(
            "flow add {discipline} --port out --rate 7Mbit --delay 10ms --match dst_port=4 --wait 50s"
        ));
        ask(&format!(
            "port set out --best-effort-min {least}% --wait 50s"
        ));
        wait_until("it sends", || {
            number(
                &ask(&format!("flow show {discipline}")),
                "/stats/tx_packets",
            ) > 100
        });
        ask(&format!("flow remove {discipline}"));
    }
    assert_eq!(
        number(named(&switch.stop()["ports"], "out"), "/stats/late"),
        0
    );
}
