//! `shiftplane port`

use shiftplane_control::spec::{PortChange, Scheduler};
use shiftplane_control::units::RateSpec;
use shiftplane_control::view::PortList;

use super::remote::{Manner, Remote};
use super::show;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the ports
    List(Remote),
    /// Show one port in full
    Show {
        /// The port's name
        name: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Change a port under traffic, if all its flows keep their terms
    Set {
        /// The port's name
        name: String,
        #[command(flatten)]
        settings: Settings,
        #[command(flatten)]
        manner: Manner,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args)]
#[group(required = true)]
pub struct Settings {
    /// The wire's rate, or auto for a physical NIC's link speed
    #[arg(long)]
    rate: Option<RateSpec>,
    /// The scheduler, such as time-shift or fmcf
    #[arg(long)]
    scheduler: Option<Scheduler>,
    /// FMCF's g, from 0.01 to 1
    #[arg(long, value_name = "G", value_parser = finite)]
    granularity: Option<f64>,
    /// The rate that no flow may reserve
    #[arg(long, value_name = "RATE")]
    best_effort_min: Option<RateSpec>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List(remote) => remote.ask(
                |switch| switch.ports().map(|ports| PortList { ports }),
                |list| show::ports(&list.ports),
            ),
            Self::Show { name, remote } => remote.ask(|switch| switch.port(&name), show::port),
            Self::Set {
                name,
                settings,
                manner,
                remote,
            } => {
                let mut change = PortChange::default();
                (change.rate, change.scheduler) = (settings.rate, settings.scheduler);
                change.granularity = settings.granularity;
                change.best_effort_min = settings.best_effort_min;
                remote.change(
                    |switch| switch.change_port(&name, &change, manner.options()),
                    |port| manner.told(show::port(port)),
                )
            }
        }
    }
}

/// JSON has no NaN, and would carry it as no change at all.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("not a number")
}
