//! The routes, with the statuses and fields that clients rely on.

use serde_json::json;

use crate::site::{CONFIG, Site, wait_until};

const TV: &str = r#"{"port": "wan", "rate": "20Mbit", "burst": 10000, "match": {"dscp": 34}}"#;

#[test]
fn a_flows_life() {
    let site = Site::running(CONFIG);
    let path = "/v1/flows/caf%C3%A9%20tv";
    assert_eq!(
        site.ask(&format!("PUT {path}?dry_run=true"), TV).status,
        200
    );
    assert_eq!(
        site.ask(&format!("GET {path}"), "").refusal(),
        (404, "not_found")
    );
    assert_eq!(
        [0; 2].map(|_| site.ask(&format!("PUT {path}?wait=5s"), TV).status),
        [201, 200]
    );

    let flow = site.ask(&format!("GET {path}"), "").body;
    let expected = json!({
        "name": "café tv", "port": "wan", "rate_bps": 20_000_000, "delay_bound_ns": 4_143_680,
        "state": "idle", "origin": "rpc",
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&flow[key], value));
    assert_eq!(
        flow["stats"]["delay_ns"],
        json!({"p50": null, "p99": null, "max": 0})
    );

    let page = site.ask("GET /v1/flows?port=wan&limit=1", "").body;
    assert_eq!(
        (&page["flows"][0], &page["next"]),
        (&flow, &json!("café tv"))
    );
    let page = site
        .ask("GET /v1/flows?port=&after=caf%C3%A9%20tv", "")
        .body;
    assert_eq!(
        (&page["flows"][0]["name"], &page["next"]),
        (&json!("voice"), &json!(null))
    );
    assert_eq!(
        [0; 2].map(|_| site.ask(&format!("DELETE {path}"), "").status),
        [200, 404]
    );
}

#[test]
fn each_refusal_has_its_status_and_code() {
    let site = Site::running(CONFIG);
    let flow = |keys: &str| format!(r#"{{"port": "wan", {keys}}}"#);
    let put = "PUT /v1/flows/x";
    #[rustfmt::skip]
    let cases = [
        (put, flow(r#""rate": "98Mbit""#), (409, "no_capacity")),
        (put, flow(r#""rate": 1e6, "burst": 3000, "max_delay": "1ms""#), (409, "delay_unreachable")),
        (put, flow(r#""rate": 1e6, "burst": "1MB""#), (409, "no_buffers")),
        (put, flow(r#""rate": 1e6, "match": {"proto": "udp"}"#), (409, "match_conflict")),
        ("PUT /v1/flows/voice?create=true", flow(r#""rate": 1e6"#), (409, "exists")),
        (put, flow(r#""rate": -1"#), (400, "invalid")),
        (put, flow(r#""rate": 1e6, "brust": 1"#), (400, "invalid")),
        (put, flow(r#""rate": 1e6, "name": "y""#), (400, "invalid")),
        (put, TV.replace("wan", "wam"), (400, "invalid")),
        (put, "{".into(), (400, "invalid")),
        (put, "[".repeat(10_000), (400, "invalid")),
        ("PUT /v1/flows/x?dryrun=true", TV.into(), (400, "invalid")),
        ("PUT /v1/flows/x?wait=5", TV.into(), (400, "invalid")),
        ("PUT /v1/flows/best-effort", TV.into(), (400, "invalid")),
        ("PUT /v1/flows/a%0Ab", TV.into(), (400, "invalid")),
        ("PATCH /v1/ports/wan", r#"{"max_frame": 9000}"#.into(), (400, "invalid")),
        ("PATCH /v1/ports/wam", "{}".into(), (404, "not_found")),
        ("GET /v1/flows?limit=0", String::new(), (400, "invalid")),
        ("GET /v2", String::new(), (404, "not_found")),
        ("POST /v1/ports", String::new(), (405, "method_not_allowed")),
    ];
    for (line, body, expected) in cases {
        let answer = site.ask(line, &body);
        assert_eq!(answer.refusal(), expected, "{line} {answer:?}");
    }
    let many = Vec::from_iter(
        (0..9).map(|n| json!({"name": format!("f{n}"), "port": "lan", "rate": 1000})),
    );
    let answer = site.ask(
        "POST /v1/batch",
        &json!({"put": many, "delete": ["voice"]}).to_string(),
    );
    assert_eq!(answer.refusal(), (409, "flow_limit"));
    let answer = site.ask(
        "POST /v1/batch",
        r#"{"put": [{"name": "a", "port": "wan", "rate": "x"}]}"#,
    );
    assert_eq!(answer.body["error"]["key"], "put[0].rate");
    assert_eq!(site.flows(), ["voice=2"]);
}

#[test]
fn clients_that_race_never_overbook_a_port() {
    let site = Site::running(CONFIG);
    let admit = |n: usize| {
        site.ask(
            &format!("PUT /v1/flows/f{n}"),
            r#"{"port": "wan", "rate": "10M"}"#,
        )
    };
    let statuses = std::thread::scope(|scope| {
        let clients = Vec::from_iter((0..32).map(|n| scope.spawn(move || admit(n).status)));
        Vec::from_iter(clients.into_iter().map(|client| client.join().unwrap()))
    });
    let count = |status| statuses.iter().filter(|&&each| each == status).count();
    assert_eq!((count(201), count(409)), (9, 23));
}

#[test]
fn a_hold_that_is_not_confirmed_runs_out() {
    let site = Site::running(CONFIG);
    site.ok("flow add kept --port wan --rate 1Mbit --hold 1h");
    site.ok("flow add left --port wan --rate 1Mbit --hold 10ms");
    assert!(
        site.json("flow confirm kept")
            .get("expires_in_ns")
            .is_none()
    );
    wait_until(|| site.flows() == ["kept=1", "voice=2"]);
    site.fails("flow confirm left", &["no flow"]);
}

#[test]
fn the_bridges_table_is_listed_in_pages() {
    let entry = |n: u32| {
        format!(
            "{{mac: '02:00:00:00:{:02x}:{:02x}', port: lan}}",
            n / 256,
            n % 256
        )
    };
    let entries = Vec::from_iter((0..1_200).map(entry)).join(", ");
    let config = format!(
        "{}bridge: {{static: [{entries}]}}",
        CONFIG.replace("peer: wan", "vlan: 7")
    );
    let site = Site::running(&config);
    let table = site.json("bridge");
    let last = json!({"vlan": 7, "mac": "02:00:00:00:04:af", "port": "lan", "age_ns": null});
    assert_eq!(
        (&table["stations"][1_199], &table["used"]),
        (&last, &json!(1_200))
    );
    assert_eq!(site.json("bridge --port wan")["stations"], json!([]));
}
