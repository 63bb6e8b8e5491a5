//! `dpdk-testpmd` in mac forwarding.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{ChildStdout, Command, Stdio};

use anyhow::{Context, Result, bail};

use crate::Bench;
use crate::process::{Forwarder, Process};

pub struct Testpmd {
    process: Process,
    output: Lines<BufReader<ChildStdout>>,
}

impl Testpmd {
    /// Starts it between two devices, and pauses it. A looping capture holds `pinned` buffers.
    pub fn start(bench: &Bench, [input, output]: [&str; 2], pinned: u32) -> Result<Self> {
        let mut child = Command::new("stdbuf")
            .args(["-oL", "dpdk-testpmd", "--no-huge", "-m", "512", "--no-pci"])
            .args(["--no-shconf", "--no-telemetry", "--log-level=error"])
            .arg(format!(
                "--lcores=0@{},1@{}",
                bench.control_cpu, bench.worker_cpu
            ))
            .args(["--vdev", input, "--vdev", output, "--", "--interactive"])
            .args(["--auto-start", "--forward-mode=mac", "--no-flush-rx"])
            .args(["--no-mlockall", "--disable-link-check"])
            .arg(format!("--total-num-mbufs={}", pinned + 8_192))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()?;
        let output = BufReader::new(child.stdout.take().context("no pipe")?).lines();
        let mut testpmd = Self {
            process: Process(child),
            output,
        };
        testpmd.handled()?;
        testpmd.process.pause()?;
        Ok(testpmd)
    }
}

impl Forwarder for Testpmd {
    fn process(&self) -> &Process {
        &self.process
    }

    fn handled(&mut self) -> Result<u64> {
        let input = self.process.0.stdin.as_mut().context("no pipe")?;
        input.write_all(b"show port stats 1\n")?;
        for line in &mut self.output {
            if let Some((_, rest)) = line?.split_once("TX-packets:") {
                return Ok(rest.split_whitespace().next().unwrap_or("").parse()?);
            }
        }
        bail!("dpdk-testpmd did not start; `scripts/setup bench` installs it")
    }
}
