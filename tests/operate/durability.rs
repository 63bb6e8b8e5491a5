//! Nothing that was acknowledged is lost, and a state file that cannot be used is left alone.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::http::request;
use crate::site::{BINARY, CONFIG, Site, assert_says, wait_until};

/// Ten flows whose names start with `b{number}-`.
fn batch(number: usize) -> String {
    let flow = |each| json!({"name": format!("b{number}-{each}"), "port": "wan", "rate": "1kbit"});
    json!({"put": Vec::from_iter((0..10).map(flow))}).to_string()
}

/// The batches that the switch holds. Each must be whole.
fn batches(site: &Site) -> BTreeSet<usize> {
    let flows = site.flows();
    let numbers = flows
        .iter()
        .filter_map(|flow| flow.strip_prefix('b')?.split_once('-')?.0.parse().ok());
    let numbers = Vec::from_iter(numbers);
    let distinct = BTreeSet::from_iter(numbers.iter().copied());
    assert_eq!(
        numbers.len(),
        10 * distinct.len(),
        "a batch is there in part"
    );
    distinct
}

#[test]
fn sigkill_in_the_middle_of_admissions_loses_nothing_acknowledged() {
    let mut site = Site::running(CONFIG);
    let acknowledged = AtomicUsize::new(0);
    for round in 1..=4 {
        let socket = site.path("rpc.sock");
        let admit_next = || {
            let stream = std::os::unix::net::UnixStream::connect(&socket)?;
            request(
                stream,
                "POST /v1/batch",
                &[],
                &batch(acknowledged.load(Relaxed)),
            )
        };
        let goal = acknowledged.load(Relaxed) + 3 * round;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while admit_next().is_ok_and(|answer| answer.status == 200) {
                    acknowledged.fetch_add(1, Relaxed);
                }
            });
            wait_until(|| acknowledged.load(Relaxed) >= goal);
            site.stop(Signal::SIGKILL);
        });
        site.start();
        assert_says(&site.read("log"), &["stale socket"]);
        let (held, acknowledged) = (batches(&site), acknowledged.load(Relaxed));
        assert!(held.iter().copied().eq(0..held.len()));
        assert!((acknowledged..=acknowledged + 1).contains(&held.len()));
    }
}

#[test]
fn a_full_disk_refuses_the_change_and_keeps_the_rest() {
    let mut site = Site::new(&CONFIG.replace("state.db", "disk/state.db"));
    fs::create_dir(site.path("disk")).unwrap();
    let private = ["--map-root-user", "--mount"];
    let probe = Command::new("unshare")
        .args(private)
        .args(["mount", "-t", "tmpfs", "tmpfs"])
        .arg(site.path("disk"))
        .output();
    if !probe.is_ok_and(|probe| probe.status.success()) {
        // Written directly, because the harness hides what a passing test prints.
        let notice = b"SKIPPED the full disk: this user cannot mount one in a namespace\n";
        return std::io::stderr().write_all(notice).unwrap();
    }
    let on_a_small_disk = r#"mount -t tmpfs -o size=128k tmpfs disk &&
        head -c 32k /dev/zero >disk/ballast && exec "$0" run config.yaml"#;
    let mut command = Command::new("unshare");
    command
        .args(private)
        .args(["sh", "-c", on_a_small_disk, BINARY]);
    site.start_with(command);
    let disk = format!("/proc/{}/cwd/disk", site.pid());

    let mut answers = (0..1_000).map(|number| (number, site.ask("POST /v1/batch", &batch(number))));
    let (stored, refused) = answers.find(|(_, answer)| answer.status != 200).unwrap();
    assert_eq!(refused.refusal(), (507, "storage"));
    assert_says(
        &refused.body.to_string(),
        &["state.db", "full", "nothing was changed"],
    );
    assert!(stored > 0 && batches(&site).into_iter().eq(0..stored));

    fs::remove_file(format!("{disk}/ballast")).unwrap();
    assert_eq!(site.ask("POST /v1/batch", &batch(stored)).status, 200);
    fs::copy(format!("{disk}/state.db"), site.path("disk/state.db")).unwrap();
    site.restart(Signal::SIGKILL);
    assert!(batches(&site).into_iter().eq(0..=stored));
}

/// Written by the first release, from this module's `CONFIG`. Never write it again.
const VERSION_1: &[u8] = include_bytes!("fixtures/state-v1.db");

#[test]
fn a_version_1_file_opens() {
    let mut site = Site::new(CONFIG);
    site.write("state.db", VERSION_1);
    site.start();
    assert_eq!(
        site.flows(),
        ["café tv=20", "calls=1"],
        "and `voice` stays deleted"
    );
    let spec = json!({
        "name": "café tv", "port": "wan", "rate": "25%", "burst": 10000, "min_frame": 200,
        "max_delay": "50ms", "delay": "2ms", "ceiling": "40Mbit", "aqm": true,
        "queue_limit": 1_000_000, "priority": -3,
        "match": [{"dst_ip": "2001:db8::/32", "dscp": "af41"}, {"in_port": "lan", "dst_port": "1-9"}],
    });
    assert_eq!(site.json("flow list")["flows"][0]["spec"], spec);
    let port = site.json("port show wan");
    assert_eq!(
        (&port["rate_bps"], &port["scheduler"]),
        (&json!(80_000_000), &json!("fmcf"))
    );
}

#[test]
fn a_file_that_cannot_be_trusted_is_refused_and_left_as_it_is() {
    let changed = |at: usize, bytes: &[u8]| {
        let mut file = VERSION_1.to_vec();
        file[at..at + bytes.len()].copy_from_slice(bytes);
        file
    };
    let rate = VERSION_1
        .windows(3)
        .rposition(|text| text == b"25%")
        .unwrap();
    // SQLite's header has the user's version at 60, and the application's id at 68.
    let cases = [
        (b"flows: []\n".repeat(100), "damaged"),
        (VERSION_1[..VERSION_1.len() / 2].to_vec(), "damaged"),
        (changed(4_096, &[0xff; 64]), "damaged"),
        (changed(rate, b"35%"), "checksum"),
        (changed(60, &2u32.to_be_bytes()), "format version 2"),
        (changed(68, b"else"), "not a Shiftplane state file"),
    ];
    let site = Site::new(CONFIG);
    for (file, cause) in cases {
        site.write("state.db", &file);
        site.fails("run config.yaml --duration 0", &["state.db", cause]);
        assert!(
            fs::read(site.path("state.db")).unwrap() == file,
            "{cause}: the file was changed"
        );
    }
}

#[test]
fn a_second_instance_leaves_the_first_alone() {
    let site = Site::running(CONFIG);
    site.ok("flow add a --port wan --rate 1Mbit");
    site.write("same-state.yaml", CONFIG.replace("rpc.sock", "other.sock"));
    site.fails(
        "run same-state.yaml --duration 0",
        &["state.db", "another switch"],
    );
    site.write("same-socket.yaml", CONFIG.replace("state.db", "other.db"));
    site.fails(
        "run same-socket.yaml --duration 0",
        &["rpc.sock", "another switch"],
    );
    site.write(
        "on-a-file.yaml",
        CONFIG
            .replace("state.db", "other.db")
            .replace("rpc.sock", "config.yaml"),
    );
    site.fails("run on-a-file.yaml --duration 0", &["not a socket"]);
    assert_eq!(site.read("config.yaml"), CONFIG);
    site.ok("flow add b --port wan --rate 1Mbit");
    assert_eq!(site.flows(), ["a=1", "b=1", "voice=2"]);
}

#[test]
fn a_stored_flow_that_no_longer_fits_stops_the_start_and_stays_stored() {
    let mut site = Site::running(CONFIG);
    site.ok("flow add billed --port wan --rate 60Mbit");
    site.ok("flow add held --port wan --rate 1Mbit --hold 1h");
    site.fails("flow set held --rate 2Mbit", &["only held"]);
    site.stop(Signal::SIGTERM);
    for config in [
        CONFIG.replace("100Mbit", "50Mbit"),
        CONFIG.replace("wan", "uplink"),
    ] {
        site.write("config.yaml", config);
        site.fails(
            "run config.yaml --duration 0",
            &["state.db", "`billed`", "still stored"],
        );
    }
    site.write("config.yaml", CONFIG);
    site.start();
    assert_eq!(site.flows(), ["billed=60", "voice=2"]);
}
