//! Runs `shiftplane run` for a test.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_shiftplane");
const PATIENCE: Duration = Duration::from_secs(60);

/// A process that is killed when the test ends, however it ends.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A running switch.
pub struct Switch {
    process: Process,
    folder: TempDir,
}

impl Switch {
    /// Starts `config`, which has no `control` section, and waits until it answers.
    pub fn start(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = run_command(folder.path(), config);
        let log = File::create(folder.path().join("log")).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let process = Process(command.spawn().unwrap());
        let mut switch = Self { process, folder };
        wait_until("the switch answers", || {
            let ended = switch.process.0.try_wait().unwrap();
            assert!(ended.is_none(), "the switch ended: {}", switch.log());
            switch.try_ask(&["port", "list"]).status.success()
        });
        switch
    }

    pub fn pid(&self) -> u32 {
        self.process.0.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn wait_for_log(&self, words: &str) {
        wait_until(&format!("the log says {words:?}"), || {
            self.log().contains(words)
        });
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.file("log")).unwrap()
    }

    pub fn try_ask(&self, arguments: &[&str]) -> Output {
        let mut command = Command::new(BINARY);
        command.args(arguments).args(["--json", "--socket"]);
        command.arg(self.file("control.sock")).output().unwrap()
    }

    /// Runs a client command, which must succeed.
    pub fn ask(&self, arguments: &[&str]) -> Value {
        let output = self.try_ask(arguments);
        assert!(output.status.success(), "{output:?}\n{}", self.log());
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn port(&self, name: &str) -> Value {
        named(&self.ask(&["port", "list"])["ports"], name).clone()
    }

    /// The number at `pointer` in a port's JSON.
    pub fn count(&self, port: &str, pointer: &str) -> u64 {
        number(&self.port(port), pointer)
    }

    pub fn wait_for_link(&self, port: &str, up: bool) {
        wait_until("the link changes", || self.port(port)["link_up"] == up);
    }

    /// Stops it with SIGTERM, checks that every packet and buffer is accounted for, and returns
    /// its report.
    pub fn stop(mut self) -> Value {
        self.signal(Signal::SIGTERM);
        let child = &mut self.process.0;
        wait_until("the switch ends", || child.try_wait().unwrap().is_some());
        let status = child.wait().unwrap();
        assert!(status.success(), "{status}: {}", self.log());

        let report = fs::read(self.file("report.json")).unwrap();
        let report: Value = serde_json::from_slice(&report).unwrap();
        assert_all_accounted_for(&report);
        report
    }
}

pub fn assert_all_accounted_for(report: &Value) {
    let ports = report["ports"].as_array().unwrap();
    let total = |pointer| ports.iter().map(|port| number(port, pointer)).sum::<u64>();
    let dropped: u64 = ports.iter().map(drops).sum();
    assert_eq!(
        total("/stats/rx_packets") + total("/stats/flood_copies"),
        total("/stats/tx_packets") + dropped,
        "{report:#}"
    );
    assert_eq!(report["leaked_buffers"], 0);
}

/// `shiftplane run` with its config, socket and report in `folder`. It ends by itself, even if
/// the test is killed.
pub fn run_command(folder: &Path, config: &str) -> Command {
    let config = format!("control: {{socket: control.sock}}\n{config}");
    fs::write(folder.join("config.yaml"), config).unwrap();
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(["run", "config.yaml"]);
    command.args(["--duration", "300s", "--report", "report.json"]);
    command
}

pub fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    let mut items = list.as_array().unwrap().iter();
    items.find(|item| item["name"] == name).unwrap()
}

pub fn number(value: &Value, pointer: &str) -> u64 {
    let found = value.pointer(pointer).and_then(Value::as_u64);
    found.unwrap_or_else(|| panic!("no number at {pointer} in {value:#}"))
}

pub fn drops(port: &Value) -> u64 {
    let reasons = port["stats"]["drops"].as_object().unwrap();
    reasons.values().map(|count| count.as_u64().unwrap()).sum()
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Says that this test, or a part of it, could not be run here.
pub fn skip(why: &str) {
    let thread = std::thread::current();
    let notice = format!("SKIPPED {}: {why}\n", thread.name().unwrap_or_default());
    // Written directly, because the harness hides what a passing test prints.
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
}

/// Held by each test that starts a worker, since all would spin on the same CPU. A file, so that
/// it also holds between processes.
pub fn take_the_workers_cpu() -> impl Drop {
    let file = File::create(concat!(env!("CARGO_TARGET_TMPDIR"), "/worker-cpu.lock")).unwrap();
    nix::fcntl::Flock::lock(file, nix::fcntl::FlockArg::LockExclusive).unwrap()
}

/// The CPUs that a process or thread may use, given its folder in /proc.
pub fn cpus_of(task: &Path) -> Vec<usize> {
    let status = fs::read_to_string(task.join("status")).unwrap();
    let mut lines = status.lines();
    let list = lines.find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        first.parse::<usize>().unwrap()..=last.parse().unwrap()
    };
    list.unwrap().trim().split(',').flat_map(range).collect()
}
