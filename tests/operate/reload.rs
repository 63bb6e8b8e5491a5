//! The config file changes under a running switch.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::site::{CONFIG, Site, assert_says, wait_until};

#[test]
fn a_reload_applies_the_difference_and_keeps_the_rpcs_flows() {
    let site = Site::running(CONFIG);
    site.ok("flow add billed --port wan --rate 40Mbit");
    let edited = CONFIG
        .replace("name: voice", "name: calls")
        .replace("100Mbit", "50Mbit");
    site.write("config.yaml", &edited);
    let summary = json!({"added": 1, "changed": 0, "removed": 1, "unchanged": 1, "ports_changed": 1, "warnings": []});
    assert_eq!(site.json("reload --dry-run"), summary);
    assert_eq!(site.json("reload"), summary);
    assert_eq!(site.flows(), ["billed=40", "calls=2"]);

    site.write("config.yaml", edited.replace("2Mbit", "3Mbit"));
    site.signal(Signal::SIGHUP);
    wait_until(|| site.flows() == ["billed=40", "calls=3"]);
    assert_says(&site.read("log"), &["SIGHUP changed flow `calls`"]);
}

#[test]
fn a_bad_file_changes_nothing() {
    let site = Site::running(CONFIG);
    site.ok("flow add billed --port wan --rate 40Mbit");
    let more = format!("{CONFIG}  - {{name: more, port: wan, rate: 1Mbit}}\n");
    let cases: [(String, &[&str]); 6] = [
        (
            format!("{more}  - {{name: typo, port: wan, rate: 1Mbot}}"),
            &["config.yaml:9:", "1Mbot"],
        ),
        (
            more.replace("1Mbit", "60Mbit"),
            &["config.yaml:8:", "overbooked by 3 Mbit/s"],
        ),
        (
            more.replace("100Mbit", "30Mbit"),
            &["config.yaml:5:", "overbooked"],
        ),
        (
            more.replace("net_null1", "net_null2"),
            &["config.yaml:5:", "device", "restart"],
        ),
        (more.replace("8192", "9000"), &["config.yaml:2:", "restart"]),
        (String::new(), &["config.yaml"]),
    ];
    for (text, phrases) in cases {
        site.write("config.yaml", text);
        site.fails("reload", phrases);
    }
    site.signal(Signal::SIGHUP);
    wait_until(|| site.read("log").contains("the reload changed nothing"));
    assert_eq!(site.flows(), ["billed=40", "voice=2"]);
}

#[test]
fn a_reload_says_which_of_the_files_flows_the_rpc_overrides() {
    let site = Site::running(CONFIG);
    site.ok("flow set voice --rate 5Mbit");
    site.write("config.yaml", CONFIG.replace("2Mbit", "3Mbit"));
    assert_says(&site.ok("reload"), &["`voice` stays as the RPC left it"]);
    assert_eq!(site.flows(), ["voice=5"]);
    assert_eq!(site.json("flow set voice --rate 3Mbit")["origin"], "config");
}
