//! The limits on what a client may send, and on how long it may take.

use std::io::{Read, Write};

use crate::http::{answer, request};
use crate::site::{CONFIG, Site, wait_until};

#[test]
fn an_oversized_request_is_refused() {
    let site = Site::running(CONFIG);
    let padded = |bytes: usize| " ".repeat(bytes - 29) + r#"{"port": "wan", "rate": 1000}"#;
    assert_eq!(site.ask("PUT /v1/flows/a", &padded(128 << 10)).status, 201);
    assert_eq!(
        site.ask("PUT /v1/flows/a", &padded((128 << 10) + 1))
            .refusal(),
        (413, "too_large")
    );
    assert_eq!(
        site.ask(&format!("PUT /v1/flows/{}", "a".repeat(129)), &padded(30))
            .status,
        400
    );

    let mut declared = site.connect();
    write!(
        declared,
        "POST /v1/batch HTTP/1.1\r\nContent-Length: {}\r\n\r\n",
        (64 << 20) + 1
    )
    .unwrap();
    assert_eq!(answer(declared).unwrap().refusal(), (413, "too_large"));

    let mut chunked = site.connect();
    let head = "PUT /v1/flows/a HTTP/1.1\r\nConnection: close\r\nTransfer-Encoding: chunked";
    write!(
        chunked,
        "{head}\r\n\r\n40000\r\n{}\r\n0\r\n\r\n",
        padded(0x40000)
    )
    .unwrap();
    assert_eq!(answer(chunked).unwrap().refusal(), (413, "too_large"));

    let names = format!(r#"{{"delete": [{}"a"]}}"#, r#""a","#.repeat(250_000));
    assert_eq!(
        site.ask("POST /v1/batch", &names).refusal(),
        (413, "too_large")
    );
    assert_eq!(site.flows(), ["a=0.001", "voice=2"]);
}

#[test]
fn slow_clients_hold_up_nobody_and_are_dropped() {
    let site = Site::running(CONFIG);
    let slow = |start: &str| {
        let mut stream = site.connect();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    };
    let body = slow("PUT /v1/flows/a HTTP/1.1\r\nContent-Length: 100\r\n\r\n{");
    let mut headers = slow("GET /v1/ports HTTP/1.1\r\nHost");
    site.ok("flow add b --port wan --rate 1Mbit");

    let is_served = || request(site.connect(), "GET /healthz", &[], "").is_ok();
    let mut idle = Vec::new();
    wait_until(|| {
        idle = Vec::from_iter((0..300).map(|_| site.connect()));
        !is_served()
    });
    wait_until(is_served);
    assert!(
        headers.read_to_end(&mut Vec::new()).is_ok(),
        "it was never closed"
    );
    assert_eq!(answer(body).unwrap().refusal(), (408, "timeout"));
}
