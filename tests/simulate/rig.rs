//! A scratch folder, and commands run in it.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A 100 Mbit/s Ethernet port, where a byte takes 80 ns.
pub const CONFIG: &str = "\
ports:
  - {name: wan, rate: 100Mbit}
flows:
  - {name: voice, port: wan, rate: 2Mbit, burst: 3000, match: {proto: udp, dst_port: 5004}}
  - {name: bulk, port: wan, rate: 50Mbit, queue_limit: 4000}
";

pub struct Rig(TempDir);

/// A row of `--packets`.
#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct Row {
    pub packet: u64,
    pub flow: String,
    pub bytes: u32,
    pub arrival_ns: u64,
    pub departure_ns: Option<u64>,
    pub deadline_ns: Option<u64>,
}

pub fn in_repository(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

pub fn flow<'a>(run: &'a Value, name: &str) -> &'a Value {
    let mut flows = run["flows"].as_array().unwrap().iter();
    flows.find(|flow| flow["name"] == name).unwrap()
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, share: f64) {
    let value = value.as_f64().unwrap();
    assert!(
        (value - expected).abs() <= expected * share,
        "{value} is not near {expected}"
    );
}

impl Rig {
    /// The config is `c.yaml`.
    pub fn new(config: &str) -> Self {
        let rig = Self(tempfile::tempdir().unwrap());
        rig.write("c.yaml", config);
        rig
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_shiftplane"));
        command.current_dir(self.0.path()).args(args.split(' '));
        command
    }

    pub fn run(&self, args: &str) -> Output {
        self.command(args).output().unwrap()
    }

    #[track_caller]
    pub fn stdout(&self, args: &str) -> String {
        let output = self.run(args);
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        serde_json::from_str(&self.stdout(&format!("{args} --json"))).unwrap()
    }

    #[track_caller]
    pub fn rows(&self, args: &str) -> Vec<Row> {
        let text = self.stdout(&format!("simulate c.yaml {args} --packets -"));
        csv::Reader::from_reader(text.as_bytes())
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    #[track_caller]
    pub fn refuses(&self, args: &str, cause: &str) {
        let output = self.run(args);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            output.status.code(),
            Some(1),
            "expected {cause:?}, got {message:?}"
        );
        assert!(
            message.contains(cause),
            "expected {cause:?}, got {message:?}"
        );
    }
}
