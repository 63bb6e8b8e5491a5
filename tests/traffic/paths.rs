//! `path reserve` and `path release`, across three running switches.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::switch::{BINARY, Process, Switch, take_the_workers_cpu, wait_until};

/// Lmax/C is 80 us, and `tx_ahead` 20.
const CONFIG: &str = "
dpdk: {idle_sleep: 1ms}
ports:
  - {name: in, device: 'net_null0,no-rx=1', rate: 100Mbit, peer: out}
  - {name: out, device: 'net_null1,no-rx=1', rate: 100Mbit, max_frame: 976, max_flows: 8}
";

struct Chain {
    switches: [Switch; 3],
    folder: TempDir,
}

impl Chain {
    fn start() -> Self {
        let chain = Self {
            switches: [CONFIG; 3].map(Switch::start),
            folder: TempDir::new().unwrap(),
        };
        chain.write_path("8Mbit", chain.switches[2].file("control.sock"));
        chain
    }

    fn write_path(&self, rate: &str, last: PathBuf) {
        let sockets = [
            self.switches[0].file("control.sock"),
            self.switches[1].file("control.sock"),
            last,
        ];
        let hops = sockets.map(|socket| {
            format!(
                "  - {{socket: '{}', port: out, propagation: 1ms}}\n",
                socket.display()
            )
        });
        let text = format!(
            "name: video\nrate: {rate}\nburst: 5000\nmatch: {{dst_port: 9}}\nhops:\n{}",
            hops.concat()
        );
        std::fs::write(self.folder.path().join("path.yaml"), text).unwrap();
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .current_dir(&self.folder)
            .arg("path")
            .args(words.split(' '))
            .args(["path.yaml", "--json"]);
        command
    }

    fn run(&self, words: &str) -> Result<Value, String> {
        let output = self.command(words).output().unwrap();
        match output.status.code() {
            Some(0) => Ok(serde_json::from_slice(&output.stdout).unwrap()),
            _ => Err(String::from_utf8(output.stderr).unwrap()),
        }
    }

    /// The flow as each switch has it.
    fn flows(&self) -> [Option<Value>; 3] {
        self.switches.each_ref().map(|switch| {
            let flows = switch.ask(&["flow", "list"])["flows"]
                .as_array()
                .unwrap()
                .clone();
            flows
                .into_iter()
                .find(|flow| flow["name"] == "video" && flow["state"] != "draining")
        })
    }

    fn states(&self) -> [&'static str; 3] {
        self.flows().map(|flow| match flow {
            None => "none",
            Some(flow) if flow["expires_in_ns"].is_null() => "kept",
            Some(_) => "held",
        })
    }

    /// Puts a relay before the last switch. It swallows the first request that starts with `verb`,
    /// and hands over that connection, which stays open until it is dropped.
    fn intercept(&self, verb: &'static str) -> Receiver<UnixStream> {
        let (socket, switch) = (
            self.folder.path().join(verb),
            self.switches[2].file("control.sock"),
        );
        let (listener, (caught, catches)) = (UnixListener::bind(&socket).unwrap(), channel());
        self.write_path("8Mbit", socket);
        std::thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok).take(2) {
                let (switch, caught) = (UnixStream::connect(&switch).unwrap(), caught.clone());
                std::thread::spawn(move || relay(client, switch, verb, &caught));
            }
        });
        catches
    }
}

fn relay(
    mut client: UnixStream,
    mut switch: UnixStream,
    verb: &str,
    caught: &Sender<UnixStream>,
) -> io::Result<()> {
    let (mut answers, mut back) = (switch.try_clone()?, client.try_clone()?);
    std::thread::spawn(move || io::copy(&mut answers, &mut back));
    let mut request = [0; 4096];
    while let length @ 1.. = client.read(&mut request)? {
        if request.starts_with(verb.as_bytes()) {
            let _ = caught.send(client);
            break;
        }
        switch.write_all(&request[..length])?;
    }
    switch.shutdown(Shutdown::Both)
}

fn caught(catches: &Receiver<UnixStream>) -> UnixStream {
    catches.recv_timeout(Duration::from_secs(60)).unwrap()
}

#[test]
fn a_flow_is_admitted_everywhere_with_its_growing_burst_and_released_everywhere() {
    let (_cpu, chain) = (take_the_workers_cpu(), Chain::start());
    assert_eq!(
        chain.run("bound").unwrap()["delay_bound_ns"],
        5_000_000 + 2 * 1_000_000 + 3 * 1_100_000
    );
    assert_eq!(chain.states(), ["none"; 3]);

    for _repeat in 0..2 {
        chain.run("reserve").unwrap();
        assert_eq!(chain.states(), ["kept"; 3]);
    }
    // Each hop adds a frame and β·R.
    assert_eq!(
        chain
            .flows()
            .map(|flow| flow.unwrap()["spec"]["burst"].clone()),
        [5000, 6100, 7200]
    );
    let slower = chain.switches[1].try_ask(&["port", "set", "out", "--scheduler", "drr"]);
    assert!(
        String::from_utf8_lossy(&slower.stderr).contains("flow `video`"),
        "{slower:?}"
    );

    // Other terms under the same name change nothing.
    chain.write_path("9Mbit", chain.switches[2].file("control.sock"));
    assert!(chain.run("reserve").unwrap_err().contains("exists already"));
    assert_eq!(chain.states(), ["kept"; 3]);

    assert_eq!(chain.run("release").unwrap()["released"], 3);
    assert_eq!(chain.states(), ["none"; 3]);
    assert_eq!(chain.run("release").unwrap()["released"], 0);
}

#[test]
fn a_refusal_at_the_last_hop_leaves_nothing() {
    let (_cpu, chain) = (take_the_workers_cpu(), Chain::start());
    chain.switches[2].ask(&[
        "flow",
        "add",
        "other",
        "--port",
        "out",
        "--rate",
        "95Mbit",
        "--match",
        "dst_port=1",
    ]);
    let error = chain.run("reserve").unwrap_err();
    assert!(
        error.contains("hop 3") && error.contains("up to 4 Mbit/s would fit"),
        "{error}"
    );
    assert_eq!(chain.states(), ["none"; 3]);
}

#[test]
fn a_client_that_dies_halfway_leaves_only_holds_that_expire() {
    let (_cpu, chain) = (take_the_workers_cpu(), Chain::start());
    let catches = chain.intercept("PUT");
    let client = Process(chain.command("reserve --hold 8s").spawn().unwrap());
    let _unanswered = caught(&catches);
    drop(client);
    assert_eq!(chain.states(), ["held", "held", "none"]);
    let is_free = |switch: &Switch| switch.count("out", "/available_bps") == 99_000_000;
    wait_until("the holds run out", || chain.switches.iter().all(is_free));
}

#[test]
fn a_reservation_cut_short_while_it_confirms_is_completed_by_repeating_it() {
    let (_cpu, chain) = (take_the_workers_cpu(), Chain::start());
    let catches = chain.intercept("POST");
    let client = Process(chain.command("reserve --hold 5min").spawn().unwrap());
    let _unanswered = caught(&catches);
    drop(client);
    assert_eq!(chain.states(), ["kept", "kept", "held"]);
    chain.write_path("8Mbit", chain.switches[2].file("control.sock"));
    chain.run("reserve").unwrap();
    assert_eq!(chain.states(), ["kept"; 3]);
}

#[test]
fn a_switch_lost_while_it_confirms_undoes_the_others() {
    let (_cpu, chain) = (take_the_workers_cpu(), Chain::start());
    let catches = chain.intercept("POST");
    std::thread::spawn(move || {
        catches
            .iter()
            .for_each(|client| drop(client.shutdown(Shutdown::Both)))
    });
    let error = chain.run("reserve --hold 5min").unwrap_err();
    assert!(error.contains("hop 3 may have kept the flow"), "{error}");
    assert_eq!(chain.states(), ["none", "none", "held"]);
}
