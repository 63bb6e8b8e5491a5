//! The real binary, with a port `in` joined to a port `out`.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::process::{Forwarder, Process};
use crate::{Bench, traffic};

/// What the flows reserve between them, of a 400 Gbit/s port.
const RESERVED: u64 = 360_000_000_000;

/// The binary that `SHIFTPLANE` names, or else a fresh release build.
pub fn binary() -> Result<PathBuf> {
    if let Some(named) = std::env::var_os("SHIFTPLANE") {
        return Ok(shiftplane_benches::host::from_invocation(named.as_ref()));
    }
    let build = ["build", "--release", "--package", "shiftplane"];
    let built = Command::new(env!("CARGO")).args(build).status()?;
    ensure!(built.success(), "cannot build shiftplane");
    let own = std::env::current_exe()?;
    let release = own.ancestors().nth(2).context("no target folder")?;
    Ok(release.join("shiftplane"))
}

#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub scheduler: &'a str,
    pub devices: [&'a str; 2],
    pub flows: u32,
    pub two_workers: bool,
}

pub struct Shiftplane {
    process: Process,
    pub rpc: Rpc,
    _folder: tempfile::TempDir,
}

#[derive(Clone)]
pub struct Rpc(PathBuf);

impl<'a> Setup<'a> {
    pub fn new(scheduler: &'a str, devices: [&'a str; 2], flows: u32) -> Self {
        Self {
            scheduler,
            devices,
            flows,
            two_workers: false,
        }
    }

    fn config(&self, bench: &Bench) -> String {
        let Self {
            scheduler, flows, ..
        } = *self;
        let [input, output] = self.devices;
        let cores = match self.two_workers {
            true => format!("{}, {}", bench.control_cpu, bench.worker_cpu),
            false => bench.worker_cpu.clone(),
        };
        let flow = |number| traffic::flow(number, traffic::rate(number, flows, RESERVED));
        let list = String::from_iter((0..flows).map(|number| format!("  - {}\n", flow(number))));
        format!(
            "control: {{socket: rpc}}
dpdk: {{cores: [{cores}], buffers: {}}}
ports:
  - {{name: in, device: '{input}', rate: 400Gbit, peer: out}}
  - {{name: out, device: '{output}', rate: 400Gbit, scheduler: {scheduler}, max_flows: {}}}
flows:
{list}",
            flows * (1 + u32::from(self.two_workers)) + 40_960,
            (flows + 1_024).max(65_536)
        )
    }
}

impl Shiftplane {
    /// Starts it, and pauses it.
    pub fn start(bench: &Bench, setup: Setup) -> Result<Self> {
        Self::start_with(bench, &setup.config(bench))
    }

    /// The same from a config's text, whose socket is `rpc`.
    pub fn start_with(bench: &Bench, text: &str) -> Result<Self> {
        let folder = tempfile::tempdir_in(bench.folder.path())?;
        let [config, log] = ["config.yaml", "log"].map(|name| folder.path().join(name));
        std::fs::write(&config, text)?;
        let mut command = Command::new(&bench.binary);
        command.arg("run").arg(config).stdout(Stdio::null());
        let mut process = Process(command.stderr(std::fs::File::create(&log)?).spawn()?);
        let rpc = Rpc(folder.path().join("rpc"));
        while rpc.call("GET", "/healthz", "").is_err() {
            let is_running = process.0.try_wait()?.is_none();
            ensure!(is_running, "{}", std::fs::read_to_string(&log)?);
            std::thread::sleep(Duration::from_millis(50));
        }
        process.pause()?;
        Ok(Self {
            process,
            rpc,
            _folder: folder,
        })
    }

    /// The counters of the port `out`, provided that it has kept its deadlines, and that the
    /// frames were `matched` or were not.
    pub fn checked_port(&self, matched: bool) -> Result<Value> {
        let mut port: Value = serde_json::from_str(&self.rpc.call("GET", "/v1/ports/out", "")?)?;
        let (stats, unmatched) = (&port["stats"], &port["best_effort"]["stats"]);
        ensure!(stats["late"] == 0, "packets were late: {stats}");
        ensure!(
            (unmatched["tx_packets"] == 0) == matched,
            "frames joined the wrong flows"
        );
        Ok(port["stats"].take())
    }
}

impl Forwarder for Shiftplane {
    fn process(&self) -> &Process {
        &self.process
    }

    fn handled(&mut self) -> Result<u64> {
        let stats = self.checked_port(true)?;
        let drops = stats["drops"].as_object().context("no drops")?.values();
        let sent = stats["tx_packets"].as_u64().context("no count")?;
        Ok(sent + drops.filter_map(Value::as_u64).sum::<u64>())
    }
}

impl Rpc {
    /// Speaks HTTP/1.0, so that the benchmarks need not build the control plane.
    pub fn call(&self, method: &str, target: &str, body: &str) -> Result<String> {
        let request = format!(
            "{method} {target} HTTP/1.0\r\nHost: localhost\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let mut stream = UnixStream::connect(&self.0)?;
        stream.write_all(request.as_bytes())?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer)?;
        let (head, body) = answer.split_once("\r\n\r\n").context("no answer")?;
        let status = head.split(' ').nth(1).unwrap_or_default();
        ensure!(status.starts_with('2'), "{method} {target}: {body}");
        Ok(body.into())
    }
}
