//! `shiftplane simulate`

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use shiftplane_control::config::Config;
use shiftplane_sched::{Discipline, UnknownDiscipline};
use shiftplane_sim::Trace;
use shiftplane_study::{Report, Scenario, Study};

use super::output::{Output, is_dash};
use crate::operate::show;

const PROGRESS_STEPS: u64 = 1_000;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("traffic").required(true).multiple(true))]
pub struct Args {
    /// The ports and their flows
    config: PathBuf,
    /// A CSV, pcap or pcapng file; `-` is standard input
    #[arg(long, value_name = "FILE", group = "traffic")]
    trace: Option<PathBuf>,
    /// Seeded sources, and paths through several ports
    #[arg(long, value_name = "FILE", group = "traffic")]
    scenario: Option<PathBuf>,
    /// The egress port that the trace feeds [default: the only one with flows]
    #[arg(long, value_name = "NAME", requires = "trace")]
    port: Option<String>,
    /// Use this seed in place of the scenario's
    #[arg(long, requires = "scenario")]
    seed: Option<u64>,
    /// Lift buffer limits and queue management
    #[arg(long)]
    lossless: bool,
    /// Keep each port's tx_ahead, and with it the rounded order of a live port
    #[arg(long)]
    as_live: bool,
    /// Run under each of these schedulers, separated by commas, or under `all`
    #[arg(long, value_name = "SCHEDULERS", value_parser = schedulers)]
    #[arg(num_args = 0..=1, default_missing_value = "all")]
    compare: Option<Schedulers>,
    /// Write a CSV row for each packet; `-` is standard output, in place of the summary
    #[arg(long, value_name = "FILE", conflicts_with = "compare")]
    packets: Option<PathBuf>,
    /// Write a self-contained report with plots; `-` as for --packets
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct Schedulers(Vec<Discipline>);

impl Args {
    pub fn run(self) -> Result<()> {
        let outputs = [&self.packets, &self.html].into_iter().flatten();
        let to_stdout = outputs.filter(|path| is_dash(path)).count();
        anyhow::ensure!(
            to_stdout + usize::from(self.json) <= 1,
            "only one of --packets, --html and --json can go to standard output"
        );
        let config = Config::load(&self.config)?;
        let mut scenario = self
            .scenario
            .as_deref()
            .map(Scenario::load)
            .transpose()?
            .unwrap_or_default();
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        let inputs = [
            Some(&*self.config),
            self.trace.as_deref(),
            self.scenario.as_deref(),
        ];
        let inputs: Vec<_> = inputs.into_iter().flatten().collect();
        let create = |path: &Option<PathBuf>| {
            path.as_ref()
                .map(|path| Output::create(path, &inputs))
                .transpose()
        };
        let (mut packets, html) = (create(&self.packets)?, create(&self.html)?);
        if let (Some(packets), Some(html)) = (&packets, &html) {
            anyhow::ensure!(
                !packets.collides_with(html),
                "--packets and --html name the same file"
            );
        }

        let rows_on_screen = self.packets.as_deref().is_some_and(is_dash);
        let bar = if rows_on_screen {
            ProgressBar::hidden()
        } else {
            ProgressBar::no_length()
        };
        bar.set_style(ProgressStyle::with_template(
            "simulating {wide_bar} {percent:>3}%, {eta} left",
        )?);
        let study = Study {
            scenario,
            trace: self
                .trace
                .as_deref()
                .map(|path| open_trace(path, &bar))
                .transpose()?,
            port: self.port.as_deref(),
            lossless: self.lossless,
            as_live: self.as_live,
            compare: self.compare.as_ref().map_or(&[], |list| &list.0),
            packets: packets.as_mut().map(|output| &mut output.writer as _),
            progress: &mut |share| {
                bar.update(|state| state.set_len(PROGRESS_STEPS));
                bar.set_position((share * PROGRESS_STEPS as f64) as u64);
            },
        };
        let report = study.run(config, &self.config.display().to_string());
        bar.finish_and_clear();
        let report = report?;

        packets.map_or(Ok(()), Output::commit)?;
        if let Some(mut output) = html {
            let names: Vec<_> = inputs
                .iter()
                .filter_map(|path| path.file_name())
                .map(|name| name.to_string_lossy())
                .collect();
            output
                .writer
                .write_all(report.html(&names.join(" with ")).as_bytes())
                .context("cannot write the report")?;
            output.commit()?;
        }
        for warning in report.warnings() {
            eprintln!("warning: {warning}");
        }
        if self.json {
            show::json(&report)?;
        } else if to_stdout == 0 {
            print_summary(&report);
        }
        Ok(())
    }
}

fn open_trace(path: &Path, bar: &ProgressBar) -> Result<Trace> {
    if is_dash(path) {
        return Ok(Trace::open(io::stdin().lock(), "standard input")?);
    }
    let name = path.display().to_string();
    let file = File::open(path).with_context(|| format!("{name}: cannot read it"))?;
    bar.set_length(file.metadata()?.len());
    Ok(Trace::open(bar.wrap_read(file), &name)?)
}

fn print_summary(report: &Report) {
    let (headings, rows) = report.table();
    println!(
        "{}\n",
        show::table(&headings, 1 + usize::from(report.compares()), rows)
    );
    report.summaries().for_each(|line| println!("{line}"));
}

fn schedulers(text: &str) -> Result<Schedulers, UnknownDiscipline> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(Schedulers(Discipline::ALL.to_vec()));
    }
    let mut list = Vec::new();
    for name in text.split(',') {
        let discipline = name.parse()?;
        list.extend((!list.contains(&discipline)).then_some(discipline));
    }
    Ok(Schedulers(list))
}
