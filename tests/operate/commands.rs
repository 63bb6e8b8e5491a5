//! The commands, from start to stop.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::site::{CONFIG, Site, assert_says, wait_until};

#[test]
fn check_gives_each_bound_without_a_device() {
    let site = Site::new(&CONFIG.replace("device: 'net_null1,no-rx=1', ", ""));
    let checked = site.json("check config.yaml");
    assert_eq!(checked["ports"][1]["available_bps"], 97_000_000);
    assert_eq!(checked["flows"][0]["delay_bound_ns"], 12_143_680);
    assert!(checked["flows"][0].get("stats").is_none() && !site.path("state.db").exists());
    assert_says(&site.ok("check config.yaml"), &["voice", "12.144 ms"]);
    site.fails("run config.yaml", &["config.yaml:5:", "`wan`", "device"]);
}

#[test]
fn a_wrong_config_is_refused_before_any_port_starts() {
    let capture = "net_pcap0,tx_pcap=out.pcap";
    let site = Site::new(
        &CONFIG
            .replace("net_null0,no-rx=1", capture)
            .replace("2Mbit", "120Mbit"),
    );
    for command in ["check config.yaml", "run config.yaml"] {
        site.fails(command, &["config.yaml:7:", "overbooked by 21 Mbit/s"]);
    }
    site.fails("run absent.yaml", &["absent.yaml"]);
    site.fails(
        "run config.yaml --report no/such/report.json",
        &["no/such/report.json"],
    );
    assert!(!site.path("out.pcap").exists() && !site.path("rpc.sock").exists());
}

#[test]
fn flows_and_ports_are_changed_from_the_command_line() {
    let site = Site::running(CONFIG);
    let add = "flow add tv --port wan --rate 20Mbit --burst 10kB --match dscp=af41 --match vlan=7";
    assert_says(
        &site.ok(&format!("{add} --dry-run")),
        &["4.144 ms", "nothing was changed"],
    );
    assert_eq!(site.flows(), ["voice=2"]);
    site.ok(add);
    site.ok(add);
    site.fails("flow add tv --port wan --rate 1Mbit", &["`tv`", "exists"]);
    site.fails(
        "flow add big --port wan --rate 80Mbit",
        &["up to 77 Mbit/s would fit"],
    );

    let set = site.json("flow set tv --rate 30% --ceiling 50Mbit --unset burst");
    let spec = json!({
        "name": "tv", "port": "wan", "rate": "30%", "ceiling": "50Mbit",
        "match": [{"dscp": "af41"}, {"vlan": 7}],
    });
    assert_eq!(
        (&set["spec"], &set["rate_bps"]),
        (&spec, &json!(30_000_000))
    );
    assert_says(
        &site.ok("port set wan --rate 50Mbit --scheduler fmcf"),
        &["fmcf", "50 Mbit/s"],
    );
    assert_eq!(site.flows(), ["tv=15", "voice=2"]);
    assert_eq!(site.json("flow list --limit 1")["next"], "tv");
    assert_eq!(site.json("flow list --port lan")["flows"], json!([]));

    site.ok("flow remove tv");
    site.fails("flow show tv", &["no flow `tv`"]);
    site.fails("port show wam", &["`wan`"]);
    assert_eq!(
        site.json("port list")["ports"][1]["reserved_bps"],
        2_000_000
    );
    let changes = [
        "added flow `tv`",
        "changed flow `tv`",
        "changed port `wan`",
        "removed flow `tv`",
    ];
    let by_whom = format!("uid {} (pid ", nix::unistd::geteuid());
    let log = site.read("log");
    let logged = |change| {
        log.lines()
            .any(|line| line.contains(change) && line.contains(&by_whom))
    };
    assert!(changes.into_iter().all(logged), "{log}");
}

#[test]
fn wrong_usage_is_2_and_no_switch_is_1() {
    let site = Site::new(CONFIG);
    for words in [
        "flow add a --port wan",
        "flow add a --port wan --rate 10mbps",
        "port set wan",
        "run",
    ] {
        assert_eq!(
            site.command(words).output().unwrap().status.code(),
            Some(2),
            "{words}"
        );
    }
    site.fails("port list", &["rpc.sock", "is it running?"]);
}

#[test]
fn flows_are_exported_and_imported_all_or_none() {
    let site = Site::running(CONFIG);
    site.write(
        "new.csv",
        "Name;Port;Rate;Dst IP\r\na;wan;1,5 Mbit;10.0.0.1\r\nb;wan;99 Mbit;10.0.0.2\r\n",
    );
    site.fails("flow import new.csv", &["new.csv:3:", "`b`", "overbooked"]);
    assert_eq!(site.flows(), ["voice=2"]);
    site.write("new.csv", site.read("new.csv").replace("99", "9"));
    assert_says(&site.ok("flow import new.csv"), &["2 added"]);

    for file in ["all.csv", "all.yaml", "all.json"] {
        site.ok(&format!("flow export {file}"));
        assert_eq!(site.json(&format!("flow import {file}"))["unchanged"], 3);
    }
    assert_eq!(site.ok("flow export --format csv"), site.read("all.csv"));
    site.write("less.yaml", "- {name: b, port: wan, rate: 3Mbit}");
    site.ok("flow import less.yaml --prune");
    assert_eq!(site.flows(), ["b=3", "voice=2"]);
}

#[test]
fn a_signal_stops_the_switch_with_a_summary_and_a_report() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut site = Site::running(&CONFIG.replace("net_null0,no-rx=1", "net_null0"));
        site.ok("flow add all --port wan --rate 1Mbit --ceiling 1Mbit --match any --priority 1");
        wait_until(|| site.json("flow show all")["stats"]["dropped"].as_u64() > Some(0));
        assert!(site.stop(signal).success(), "{}", site.read("log"));
        assert_says(
            &site.read("summary"),
            &["forwarded for", "dropped on wan", "voice"],
        );
        assert!(!site.path("rpc.sock").exists());

        let report: Value = serde_json::from_str(&site.read("report.json")).unwrap();
        let [lan, wan] = [0, 1].map(|port| &report["ports"][port]["stats"]);
        let drops = wan["drops"]
            .as_object()
            .unwrap()
            .values()
            .filter_map(Value::as_u64);
        assert_eq!(
            lan["rx_packets"],
            wan["tx_packets"].as_u64().unwrap() + drops.sum::<u64>()
        );
        assert_eq!(
            (&report["flows"][0]["name"], &report["leaked_buffers"]),
            (&json!("all"), &json!(0))
        );
    }
}

#[test]
fn a_stuck_worker_fails_the_health_check_until_it_moves_again() {
    // A capture written to a pipe that nobody reads blocks the worker.
    let capture = "net_pcap1,tx_pcap=pipe";
    let config = CONFIG
        .replace("net_null1,no-rx=1", capture)
        .replace("net_null0,no-rx=1", "net_null0");
    let mut site = Site::new(
        &config
            .replace("100Mbit", "10kbit")
            .replace("2Mbit", "1kbit"),
    );
    nix::unistd::mkfifo(&site.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut pipe = std::fs::File::options()
        .read(true)
        .write(true)
        .open(site.path("pipe"))
        .unwrap();
    site.start();
    assert_eq!(site.ask("GET /healthz", "").status, 200);
    site.ask("PATCH /v1/ports/wan", r#"{"rate": "10Mbit"}"#);

    wait_until(|| site.ask("GET /healthz", "").status == 503);
    site.fails("port list", &["stuck"]);
    wait_until(|| {
        let is_stuck = site.ask("GET /healthz", "").status == 503;
        let mut waiting = [nix::poll::PollFd::new(
            std::os::fd::AsFd::as_fd(&pipe),
            nix::poll::PollFlags::POLLIN,
        )];
        if nix::poll::poll(&mut waiting, 0u8) == Ok(1) {
            let _ = std::io::Read::read(&mut pipe, &mut [0; 1 << 16]);
        }
        !is_stuck
    });

    wait_until(|| site.ask("GET /healthz", "").status == 503);
    assert_eq!(site.stop(Signal::SIGTERM).code(), Some(1));
    assert_says(&site.read("log"), &["worker 0 is stuck", "answers again"]);
}
