//! The manual's pages on the config and the RPC agree with the binary.

use serde_json::Value;

use crate::site::{CONFIG, Site};

const CONFIGURATION: &str = include_str!("../../docs/configuration.md");
const RPC: &str = include_str!("../../docs/rpc.md");

fn keys(object: &Value) -> impl Iterator<Item = &String> {
    object.as_object().unwrap().keys()
}

#[test]
fn every_key_route_and_code_is_described() {
    let site = Site::new(CONFIG);
    let schema = |of| serde_json::from_str::<Value>(&site.ok(&format!("schema {of}"))).unwrap();
    let (config, rpc) = (schema("config"), schema("rpc"));
    let sections = ["Port", "Control", "Dpdk", "Bridge"].map(|name| format!("{name}Config"));
    let types = &config["$defs"];
    let mappings = sections.iter().map(|section| &types[section]);
    for mapping in mappings.chain([&types["FlowSpec"], &types["Matches"]["anyOf"][0]]) {
        for key in keys(&mapping["properties"]) {
            assert!(CONFIGURATION.contains(&format!("`{key}`")), "{key}");
        }
    }
    for path in keys(&rpc["paths"]) {
        for method in keys(&rpc["paths"][path]) {
            let route = format!("`{} {path}", method.to_uppercase());
            let is_listed = |end| RPC.contains(&format!("{route}{end}"));
            assert!(is_listed('`') || is_listed('?'), "{route}");
        }
    }
    let codes = &rpc["components"]["schemas"]["Code"]["enum"];
    for code in codes.as_array().unwrap().iter().filter_map(Value::as_str) {
        assert!(RPC.contains(&format!("`{code}`")), "{code}");
    }
}

#[test]
fn the_csv_example_imports() {
    let (_, rest) = CONFIGURATION.split_once("```csv\n").unwrap();
    let site = Site::running(CONFIG);
    site.write("flows.csv", rest.split_once("```").unwrap().0);
    site.ok("flow import flows.csv");
    assert_eq!(site.flows(), ["calls=1", "home-1001=20", "voice=2"]);
}
