//! The whole switch beside `dpdk-testpmd`, on one core each.

mod disturbed;
mod generator;
mod looping;
mod memif;
mod process;
mod shiftplane;
mod testpmd;
mod traffic;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use shiftplane_benches::host;

const SCHEDULERS: [&str; 2] = ["time-shift", "fmcf"];

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Case {
    /// A looping capture of 4,096 flows, into a null port
    Plain,
    /// The same with 65,536 flows
    Many,
    /// The same with frames of mixed lengths
    Imix,
    /// The port sends half of what arrives
    Overload,
    /// One worker receives, and another owns the port
    Handoff,
    /// With and without 1,000 flow changes a second
    Changes,
    /// With and without Prometheus, top and the dashboard
    Watched,
    /// Flooded over memif
    Memif,
    /// The highest rate over memif that loses nothing
    ZeroLoss,
}

#[derive(Parser)]
struct Options {
    /// Which cases to run [default: all]
    cases: Vec<Case>,
    /// How many turns each subject gets
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u32).range(1..=1_000))]
    rounds: u32,
    /// The length of each zero-loss trial. RFC 2544 asks for 60.
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..=3_600))]
    trial_seconds: u64,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// What every case needs.
struct Bench {
    binary: PathBuf,
    folder: tempfile::TempDir,
    control_cpu: String,
    worker_cpu: String,
    rounds: u32,
    trial: Duration,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let [control_cpu, worker_cpu] = host::cpus();
    ensure!(control_cpu != worker_cpu, "this benchmark needs two CPUs");
    let bench = Bench {
        binary: shiftplane::binary()?,
        folder: tempfile::tempdir()?,
        control_cpu,
        worker_cpu,
        rounds: options.rounds,
        trial: Duration::from_secs(options.trial_seconds),
    };
    // This also keeps our own threads off the subjects' CPU.
    let _dpdk = host::start_dpdk(&bench.control_cpu, 256)?;
    let mut generator = generator::Generator::new()?;
    let cases = match &options.cases[..] {
        [] => Case::value_variants(),
        chosen => chosen,
    };
    for &case in cases {
        let line = match case {
            Case::Plain => looping::beside_testpmd(&bench, 4_096, &[60]),
            Case::Many => looping::beside_testpmd(&bench, 65_536, &[60]),
            Case::Imix => looping::beside_testpmd(&bench, 4_096, &traffic::IMIX),
            Case::Overload => looping::overloaded(&bench),
            Case::Handoff => looping::handed_off(&bench),
            Case::Changes => disturbed::by_changes(&bench),
            Case::Watched => disturbed::by_watchers(&bench),
            Case::Memif => memif::flooded(&bench, &mut generator),
            Case::ZeroLoss => memif::zero_loss(&bench, &mut generator),
        };
        println!(
            "{case:?}: {}",
            line.with_context(|| format!("in {case:?}"))?
        );
    }
    Ok(())
}
