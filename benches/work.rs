//! Counts instructions under callgrind, to show how a packet's work grows with the flows.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use shiftplane_benches::closed_loop::{ClosedLoop, Port};
use shiftplane_benches::workload::{Case, Workload};
use shiftplane_sched::{Bytes, Discipline};
use shiftplane_switch::{BURST, Burst, Frame};

const AVERAGED: usize = 1 << 18;
const SINGLY: usize = 1 << 12;

#[derive(Parser)]
struct Options {
    #[arg(long, default_values = ["fmcf", "time-shift"])]
    scheduler: Vec<Discipline>,
    #[arg(long, default_values = ["saturated", "spread"])]
    case: Vec<Case>,
    #[arg(long, default_values = ["1024", "65536", "1048576"])]
    flows: Vec<u32>,
    /// Be the process that is counted
    #[arg(long, hide = true)]
    counted: bool,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

struct Token(Bytes);

impl Frame for Token {
    fn length(&self) -> Bytes {
        self.0
    }

    fn headers(&self) -> &[u8] {
        &[]
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    if options.counted {
        return be_counted(
            options.scheduler[0],
            &Workload::new(options.case[0], options.flows[0]),
        );
    }
    println!("scheduler  case         flows  per packet  worst dequeue");
    for &scheduler in &options.scheduler {
        for &case in &options.case {
            for &flows in &options.flows {
                let (average, worst) = count(scheduler, case, flows)?;
                println!(
                    "{scheduler:10} {:9} {flows:8} {average:11} {worst:14}",
                    case.name()
                );
            }
        }
    }
    Ok(())
}

/// Instructions for a packet's enqueue and dequeue on average, and for the worst lone dequeue.
fn count(scheduler: Discipline, case: Case, flows: u32) -> Result<(u64, u64)> {
    let output = tempfile::NamedTempFile::new()?;
    let mut child = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--quiet",
            "--instr-atstart=no",
            "--combine-dumps=yes",
        ])
        .args(["--toggle-collect=work::counted_*"])
        .args([
            "--dump-after=work::counted_bursts",
            "--dump-after=work::counted_dequeue",
        ])
        .arg(format!("--callgrind-out-file={}", output.path().display()))
        .arg(std::env::current_exe()?)
        .args([
            "--counted",
            "--scheduler",
            scheduler.name(),
            "--case",
            &case.name(),
        ])
        .args(["--flows", &flows.to_string()])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot run valgrind; `scripts/setup bench` installs it")?;
    // Setting up is many times faster while callgrind is not yet watching.
    BufReader::new(child.stdout.take().context("no pipe")?).read_line(&mut String::new())?;
    Command::new("callgrind_control")
        .args(["--instr=on", &child.id().to_string()])
        .output()?;
    writeln!(child.stdin.take().context("no pipe")?)?;
    ensure!(child.wait()?.success(), "the counted process failed");

    let dumps = std::fs::read_to_string(output.path())?;
    let totals = dumps
        .lines()
        .filter_map(|line| line.strip_prefix("totals: ")?.parse().ok());
    let totals: Vec<u64> = totals.filter(|&total| total > 0).collect();
    ensure!(
        totals.len() == 1 + SINGLY,
        "callgrind counted {} calls",
        totals.len()
    );
    Ok((
        totals[0] / AVERAGED as u64,
        totals[1..].iter().copied().max().unwrap_or(0),
    ))
}

fn be_counted(scheduler: Discipline, workload: &Workload) -> Result<()> {
    let token = |len| Token(Bytes(len as u32));
    let mut cycle = ClosedLoop::new(Port::new(scheduler, workload), workload, token);
    cycle.run((2 * workload.backlog.len()).max(1 << 16));
    println!("ready");
    std::io::stdin().read_line(&mut String::new())?;
    counted_bursts(&mut cycle);
    for _ in 0..SINGLY / BURST {
        cycle.turn(|port, burst| (0..BURST).for_each(|_| counted_dequeue(port, burst)));
    }
    Ok(())
}

#[inline(never)]
fn counted_bursts(cycle: &mut ClosedLoop<Token, Port<Token>>) {
    cycle.run(AVERAGED);
}

#[inline(never)]
fn counted_dequeue(port: &mut Port<Token>, burst: &mut Burst<Token>) {
    port.dequeue_up_to(burst.len() + 1, burst);
}
