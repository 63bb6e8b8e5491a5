//! The whole switch beside `dpdk-testpmd`, on one core each.

mod disturbed;
mod generator;
mod loaded;
mod loads;
mod looping;
mod memif;
mod process;
mod shiftplane;
mod testpmd;
mod traffic;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::{PossibleValue, PossibleValuesParser};
use generator::Generator;
use loads::LOADS;
use shiftplane_benches::host;

const SCHEDULERS: [&str; 2] = ["time-shift", "fmcf"];

/// The cases that are not loads: a name, what it is about, and how it is run.
type Case = (
    &'static str,
    &'static str,
    fn(&Bench, &mut Generator) -> Result<String>,
);

const CASES: [Case; 5] = [
    (
        "handoff",
        "One worker receives, and another owns the port",
        |bench, _| looping::handed_off(bench),
    ),
    (
        "changes",
        "With and without 1,000 flow changes a second",
        |bench, _| disturbed::by_changes(bench),
    ),
    (
        "watched",
        "With and without Prometheus, top and the dashboard",
        |bench, _| disturbed::by_watchers(bench),
    ),
    ("memif", "Flooded over memif", memif::flooded),
    (
        "zero-loss",
        "The highest rate over memif that loses nothing",
        memif::zero_loss,
    ),
];

fn names() -> PossibleValuesParser {
    let loads = LOADS.iter().map(|load| (load.name, load.about));
    let all = loads.chain(CASES.iter().map(|&(name, about, _)| (name, about)));
    PossibleValuesParser::new(all.map(|(name, about)| PossibleValue::new(name).help(about)))
}

#[derive(Parser)]
struct Options {
    /// Which cases to run [default: all]
    #[arg(value_parser = names())]
    cases: Vec<String>,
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
    let mut generator = Generator::new()?;
    let is_chosen =
        |name: &str| options.cases.is_empty() || options.cases.iter().any(|each| each == name);
    let report = |name: &str, line: Result<String>| -> Result<()> {
        println!("{name}: {}", line.with_context(|| format!("in {name}"))?);
        Ok(())
    };
    for load in LOADS.iter().filter(|load| is_chosen(load.name)) {
        report(load.name, loaded::beside_testpmd(&bench, load))?;
    }
    for (name, _, run) in CASES.iter().filter(|(name, ..)| is_chosen(name)) {
        report(name, run(&bench, &mut generator))?;
    }
    Ok(())
}
