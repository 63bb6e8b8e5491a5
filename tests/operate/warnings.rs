//! Warnings, as `check`, the commands, the RPC and the log give them.

use serde_json::json;

use crate::site::{CONFIG, Site, assert_says};

const VIDEO: &str = "  - {name: video, port: wan, rate: 5Mbit, match: {dst_port: 16384-32767}}\n";
const VOICE_WINS: [&str; 3] = [
    "`voice` (proto=udp) takes",
    "`priority: 1` for `video`",
    "[overlap]",
];

/// What a command that must succeed warns of.
#[track_caller]
fn warned(site: &Site, words: &str) -> String {
    let output = site.command(words).output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{words}: {text}");
    assert!(
        text.lines().all(|line| line.starts_with("warning: ")),
        "{text}"
    );
    text
}

#[test]
fn check_and_the_start_warn_of_a_configs_overlaps() {
    let mut site = Site::new(CONFIG);
    assert_eq!(site.json("check config.yaml")["warnings"], json!([]));
    site.write("config.yaml", format!("{CONFIG}{VIDEO}"));
    assert_says(&warned(&site, "check config.yaml"), &VOICE_WINS);
    let warning = &site.json("check config.yaml")["warnings"][0];
    assert_eq!(warning["code"], "overlap");
    assert_eq!(warning["flows"].as_array().unwrap().len(), 2);
    site.start();
    assert_says(&site.read("log"), &VOICE_WINS);
}

#[test]
fn every_change_prints_its_warnings_and_only_real_ones_are_logged() {
    let site = Site::running(CONFIG);
    site.write("config.yaml", format!("{CONFIG}{VIDEO}"));
    site.write("more.yaml", format!("flows:\n{VIDEO}"));
    let changes = [
        (
            "flow add video --port wan --rate 1Mbit --match dst_port=16384-32767",
            &VOICE_WINS[..],
        ),
        ("flow import more.yaml", &VOICE_WINS),
        ("reload", &VOICE_WINS),
        (
            "flow set voice --rate 1Mbit",
            &["`voice` from 12", "[bound_grew]"],
        ),
        (
            "port set wan --scheduler fifo",
            &["`voice` had ", "[bound_void]"],
        ),
    ];
    for (words, phrases) in changes {
        let words = format!("{words} --dry-run");
        assert_says(&warned(&site, &words), phrases);
        assert_eq!(site.json(&words)["warnings"].as_array().unwrap().len(), 1);
    }
    assert!(!site.read("log").contains("`voice`"));
    for (words, phrases) in &changes[2..] {
        assert_says(&warned(&site, words), phrases);
        assert_says(&site.read("log"), phrases);
    }
    assert_eq!(site.json("flow remove video")["warnings"], json!([]));
    assert_eq!(site.json("flow show voice").get("warnings"), None);
}

#[test]
fn the_description_gives_every_change_its_warnings() {
    let description = shiftplane_control::rpc::openapi();
    let paths = description["paths"].as_object().unwrap().values();
    let operations = paths.flat_map(|path| path.as_object().unwrap());
    let changes = Vec::from_iter(operations.filter(|(method, _)| *method != "get"));
    assert!(changes.len() >= 6);
    for (_, change) in changes {
        let answer = &change["responses"]["200"]["content"]["application/json"]["schema"];
        let schema = description.pointer(&answer["$ref"].as_str().unwrap()[1..]);
        assert_eq!(schema.unwrap()["properties"]["warnings"]["type"], "array");
    }
}
