//! A folder with a config, and the switch that runs from it.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::http::{Answer, request};

pub const BINARY: &str = env!("CARGO_BIN_EXE_shiftplane");
pub const CONFIG: &str = "\
control: {socket: rpc.sock, state: state.db}
dpdk: {idle_sleep: 1ms, buffers: 8192}
ports:
  - {name: lan, device: 'net_null0,no-rx=1', rate: 1Gbit, peer: wan, max_flows: 8}
  - {name: wan, device: 'net_null1,no-rx=1', rate: 100Mbit}
flows:
  - {name: voice, port: wan, rate: 2Mbit, burst: 3000, match: {proto: udp}}
";

pub struct Site {
    folder: TempDir,
    switch: Option<Child>,
}

impl Site {
    pub fn new(config: &str) -> Self {
        let site = Self {
            folder: tempfile::tempdir().unwrap(),
            switch: None,
        };
        site.write("config.yaml", config);
        site
    }

    pub fn running(config: &str) -> Self {
        let mut site = Self::new(config);
        site.start();
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn start(&mut self) {
        self.start_with(self.command("run config.yaml --report report.json"));
    }

    pub fn start_with(&mut self, mut command: Command) {
        command.current_dir(self.folder.path());
        command.stdout(File::create(self.path("summary")).unwrap());
        command.stderr(File::create(self.path("log")).unwrap());
        let mut switch = command.spawn().unwrap();
        wait_until(|| {
            switch.try_wait().unwrap().is_some() || self.read("log").contains("forwarding;")
        });
        assert!(switch.try_wait().unwrap().is_none(), "{}", self.read("log"));
        self.switch = Some(switch);
    }

    pub fn pid(&self) -> u32 {
        self.switch.as_ref().unwrap().id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_until(|| self.switch.as_mut().unwrap().try_wait().unwrap().is_some());
        self.switch.take().unwrap().wait().unwrap()
    }

    pub fn restart(&mut self, signal: Signal) {
        self.stop(signal);
        self.start();
    }

    /// `shiftplane` with these words, aimed at this site's socket.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(words.split_whitespace())
            .current_dir(self.folder.path());
        command
            .env("SHIFTPLANE_SOCKET", "rpc.sock")
            .env_remove("SHIFTPLANE_TOKEN");
        command.env_remove("SHIFTPLANE_LOG");
        command
    }

    /// What a command that must succeed prints.
    #[track_caller]
    pub fn ok(&self, words: &str) -> String {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(words).output().unwrap();
        assert!(
            status.success(),
            "{words}: {}",
            String::from_utf8_lossy(&stderr)
        );
        String::from_utf8(stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{words} --json"))).unwrap()
    }

    /// The command must exit with 1, and say all of `phrases`.
    #[track_caller]
    pub fn fails(&self, words: &str, phrases: &[&str]) {
        let Output { status, stderr, .. } = self.command(words).output().unwrap();
        let message = String::from_utf8_lossy(&stderr);
        assert_eq!(status.code(), Some(1), "{words}: {message}");
        assert_says(&message, phrases);
    }

    /// Each flow as `name=rate`, in Mbit/s.
    pub fn flows(&self) -> Vec<String> {
        let page = self.json("flow list");
        let flows = page["flows"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|flow| flow["state"] != "draining");
        let mbit = |flow: &Value| flow["rate_bps"].as_f64().unwrap() / 1e6;
        flows
            .map(|flow| format!("{}={}", flow["name"].as_str().unwrap(), mbit(flow)))
            .collect()
    }

    pub fn connect(&self) -> UnixStream {
        let stream = UnixStream::connect(self.path("rpc.sock")).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        stream
    }

    /// One request over the socket. `line` is a method and a path.
    pub fn ask(&self, line: &str, body: &str) -> Answer {
        request(self.connect(), line, &[], body).unwrap()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if let Some(mut switch) = self.switch.take() {
            let _ = switch.kill();
            let _ = switch.wait();
        }
    }
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    assert!(
        phrases.iter().all(|phrase| text.contains(phrase)),
        "{phrases:?} not in:\n{text}"
    );
}
