//! Who may use the RPC.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::http::{Answer, request};
use crate::site::{CONFIG, Site, assert_says};

const FULL: &str = "0123456789abcdef-full";
const READ: &str = "0123456789abcdef-read";
const FLOW: &str = r#"{"port": "wan", "rate": "1Mbit"}"#;

/// A site that also listens on loopback, with more keys under `control`.
fn listening(keys: &str) -> Site {
    let site = Site::new(&CONFIG.replace(
        "control: {",
        &format!("control: {{listen: '127.0.0.1:0', {keys}"),
    ));
    site.write(
        "tokens",
        format!("\u{feff}# Who may ask\r\nFULL {FULL} billing\r\n\r\nread {READ}\r\n"),
    );
    site
}

fn url(site: &Site) -> String {
    let log = site.read("log");
    log.split_once("listening on ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap()
        .to_owned()
}

fn ask(site: &Site, line: &str, token: &str, headers: &[&str]) -> Answer {
    let stream = TcpStream::connect(url(site).trim_start_matches("http://")).unwrap();
    let bearer = (!token.is_empty()).then(|| format!("Authorization: Bearer {token}"));
    let headers = Vec::from_iter(headers.iter().copied().chain(bearer.as_deref()));
    request(
        stream,
        line,
        &headers,
        if line.starts_with("PUT") { FLOW } else { "" },
    )
    .unwrap()
}

#[test]
fn only_the_owner_can_reach_the_socket_the_state_or_the_tokens() {
    let mut site = listening("");
    let mut command = Command::new("sh");
    command.args([
        "-c",
        r#"umask 0 && exec "$0" run config.yaml"#,
        crate::site::BINARY,
    ]);
    site.start_with(command);
    for file in ["rpc.sock", "state.db", "rpc.tokens"] {
        assert_eq!(
            site.path(file).metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{file}"
        );
    }
    site.fails(
        &format!("port list --url {}", url(&site)),
        &["a token is needed"],
    );
    site.ok(&format!(
        "flow remove voice --url {} --token-file rpc.tokens",
        url(&site)
    ));
}

#[test]
fn tcp_needs_a_token_and_a_change_needs_a_full_one() {
    let mut site = listening("tokens: tokens, ");
    site.start();
    for token in ["", &FULL[..20], &format!("{FULL}x"), &"x".repeat(300)] {
        for line in [
            "GET /v1/flows",
            "PUT /v1/flows/a",
            "GET /metrics",
            "GET /v1/absent",
        ] {
            let answer = ask(&site, line, token, &[]);
            assert_eq!(
                answer.refusal(),
                (401, "unauthorized"),
                "{line} with {token}"
            );
            assert_says(&answer.headers, &["www-authenticate: bearer"]);
        }
    }
    assert_eq!(ask(&site, "GET /healthz", "", &[]).status, 200);
    assert_eq!(ask(&site, "GET /v1/flows", READ, &[]).status, 200);
    for line in [
        "PUT /v1/flows/a",
        "DELETE /v1/flows/voice",
        "POST /v1/reload",
        "PATCH /v1/ports/wan",
    ] {
        assert_eq!(
            ask(&site, line, READ, &[]).refusal(),
            (403, "forbidden"),
            "{line}"
        );
    }
    assert_eq!(ask(&site, "PUT /v1/flows/a", FULL, &[]).status, 201);
    assert_eq!(site.flows(), ["a=1", "voice=2"]);
    let log = site.read("log");
    assert!(
        log.contains("token `billing` from 127.0.0.1:") && !log.contains(FULL),
        "{log}"
    );

    site.write("tokens", format!("full {READ}\n"));
    assert_eq!(ask(&site, "GET /v1/flows", FULL, &[]).status, 401);
    assert_eq!(ask(&site, "PUT /v1/flows/b", READ, &[]).status, 201);
}

#[test]
fn a_wrong_tokens_file_is_refused_by_line() {
    let site = listening("tokens: tokens, ");
    for (text, cause) in [
        ("\nfull short\n", "16 to 256"),
        ("\n0123456789abcdef\n", "`full` or `read`"),
    ] {
        site.write("tokens", text);
        site.fails("run config.yaml --duration 0", &["tokens:2:", cause]);
    }
}

#[test]
fn a_page_from_another_site_is_refused_even_with_a_token() {
    let mut site = listening("tokens: tokens, ");
    site.start();
    for header in [
        "Origin: http://other.example",
        "Origin: null",
        "Sec-Fetch-Site: cross-site",
    ] {
        for line in ["PUT /v1/flows/a", "GET /v1/flows", "OPTIONS /v1/flows/a"] {
            let answer = ask(&site, line, FULL, &[header]);
            assert_eq!(answer.refusal(), (403, "forbidden"), "{line} with {header}");
            assert!(!answer.headers.contains("access-control"));
        }
    }
    assert_eq!(
        ask(&site, "PUT /v1/flows/a", FULL, &["Origin: http://switch"]).status,
        201
    );
}

#[test]
fn tls_is_served_and_the_client_checks_the_certificate() {
    let mut site = listening("tokens: tokens, tls_certificate: ours.pem, tls_key: ours.key, ");
    for name in ["ours", "other"] {
        let words = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout {name}.key \
             -out {name}.pem -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 \
             -addext basicConstraints=CA:FALSE"
        );
        let made = Command::new("openssl")
            .args(words.split_whitespace())
            .current_dir(site.path(""))
            .output();
        assert!(made.unwrap().status.success());
    }
    site.write(
        "mixed.yaml",
        site.read("config.yaml").replace("ours.key", "other.key"),
    );
    site.fails(
        "run mixed.yaml --duration 0",
        &["other.key", "does not go with"],
    );
    site.start();

    let list = format!("port list --url {} --token-file tokens", url(&site));
    assert_says(&site.ok(&format!("{list} --ca-file ours.pem")), &["wan"]);
    site.fails(&format!("{list} --ca-file other.pem"), &["certificate"]);
    site.fails(&list.replace("https", "http"), &["no answer"]);
}
