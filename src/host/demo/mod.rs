//! `shiftplane demo`.

mod cast;
mod serve;
mod stage;
mod table;
mod traffic;

use std::net::SocketAddr;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{bail, ensure};
use cast::{BACKUP, BULK, PORT_MEGABITS, SCHEDULERS};
use shiftplane_control::units::show_time;
use shiftplane_sched::Nanos;
use stage::Stage;

/// Long enough for the flood to fill its queue.
const SETTLE: Duration = Duration::from_secs(1);
const MEASURE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Demo {
    /// Run until Ctrl-C, and show the dashboard on this loopback address [default: 127.0.0.1:9470]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "127.0.0.1:9470")]
    serve: Option<SocketAddr>,
}

impl Demo {
    pub fn run(self) -> anyhow::Result<()> {
        let interrupt = Interrupt::catch()?;
        if let Some(address) = self.serve {
            return conclude(serve::serve(address, &interrupt)?);
        }
        let mut stage = Stage::set_up(None)?;
        compare_schedulers(&stage, &interrupt)?;
        admit_live(&mut stage, &interrupt)?;
        conclude(stage)
    }
}

fn compare_schedulers(stage: &Stage, interrupt: &Interrupt) -> anyhow::Result<()> {
    println!(
        "Voice, video and a flood offer a {PORT_MEGABITS} Mbit/s DPDK port twice its rate, under \
         each scheduler.\nRates are in Mbit/s, and every figure but `reserved` and `bound` is measured."
    );
    show(stage, interrupt, &SCHEDULERS)
}

fn admit_live(stage: &mut Stage, interrupt: &Interrupt) -> anyhow::Result<()> {
    const PORT: &str = "time-shift";
    println!("\nWhile that runs, two more flows ask the {PORT} port for a guarantee.");
    for role in [&BACKUP, &BULK] {
        let answer = match stage.admit(role, PORT) {
            Ok(bound) => format!("admitted, with a delay bound of {}", table::millis(bound)),
            Err(refusal) => format!("refused: {refusal}"),
        };
        println!("  {}, {} Mbit/s: {answer}", role.name, role.reserved);
    }
    show(stage, interrupt, &[PORT])
}

fn show(stage: &Stage, interrupt: &Interrupt, ports: &[&str]) -> anyhow::Result<()> {
    interrupt.sleep(SETTLE)?;
    let before = stage.read()?;
    interrupt.sleep(MEASURE)?;
    println!("\n{}", table::between(&before, &stage.read()?, ports));
    Ok(())
}

fn conclude(stage: Stage) -> anyhow::Result<()> {
    let report = stage.stop()?;
    let ports = Vec::from_iter(report.ports.into_iter().filter_map(|port| port.stats));
    let sent: u64 = ports.iter().map(|port| port.tx_packets).sum();
    let late: u64 = ports.iter().map(|port| port.late).sum();
    let stalled: u64 = ports.iter().map(|port| port.late_stalled).sum();
    println!("\nOf {sent} packets sent, a scheduler made {late} miss their deadline.");
    if stalled > 0 {
        let lost = ports.iter().map(|port| port.lost_ns).max().unwrap_or(0);
        println!(
            "This host kept the worker off its CPU for {} in all, which made {stalled} late and can \
             put\n`max` above `bound`. A real switch has a CPU to itself: see `shiftplane doctor`.",
            show_time(Nanos(lost))
        );
    }
    let overloaded: u64 = ports.iter().map(|port| port.late_overloaded).sum();
    if overloaded > 0 {
        println!(
            "Frames came faster than the worker could take them, which made {overloaded} late."
        );
    }
    ensure!(
        report.leaked_buffers == 0,
        "{} buffers leaked",
        report.leaked_buffers
    );
    Ok(())
}

/// Ctrl-C and SIGTERM, caught so that the demo clears up after itself.
struct Interrupt(Receiver<()>);

impl Interrupt {
    fn catch() -> anyhow::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        ctrlc::set_handler(move || _ = sender.send(()))?;
        Ok(Self(receiver))
    }

    fn sleep(&self, time: Duration) -> anyhow::Result<()> {
        match self.0.recv_timeout(time) {
            Ok(()) => bail!("interrupted"),
            Err(_) => Ok(()),
        }
    }
}
