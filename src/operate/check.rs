//! `shiftplane check`

use std::path::{Path, PathBuf};

use serde::Serialize;
use shiftplane_control::Warning;
use shiftplane_control::config::Config;
use shiftplane_control::ledger::Ledger;
use shiftplane_control::units::{RateSpec, parse_rate};
use shiftplane_sched::Rate;

use super::show::{self, Streamed};

/// How many flows are laid out in one table.
const ROWS_AT_ONCE: usize = 10_000;

#[derive(clap::Args)]
pub struct Check {
    /// The config file
    config: PathBuf,
    /// The link speed to assume for ports with `rate: auto`
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    link_speed: Option<Rate>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Checked<P, F> {
    ports: P,
    flows: F,
    warnings: Vec<Warning>,
}

impl Check {
    pub fn run(self) -> anyhow::Result<()> {
        let ledger = admit(&self.config, self.link_speed)?;
        let (ports, mut flows) = (
            Vec::from_iter(ledger.port_views()),
            ledger.flow_views().peekable(),
        );
        let warnings = ledger.warnings();
        if self.json {
            return Ok(show::json(&Checked {
                ports,
                flows: Streamed::new(flows),
                warnings,
            })?);
        }
        println!("{}", show::ports(&ports));
        while flows.peek().is_some() {
            println!(
                "\n{}",
                show::flows(&Vec::from_iter(flows.by_ref().take(ROWS_AT_ONCE)))
            );
        }
        show::warnings(&warnings);
        Ok(())
    }
}

/// The config's flows, admitted as if each port with `rate: auto` had `link_speed`.
pub fn admit(config: &Path, link_speed: Option<Rate>) -> anyhow::Result<Ledger> {
    let mut config = Config::load(config)?;
    for (port, speed) in config.ports.iter().zip(&mut config.link_speeds) {
        *speed = link_speed.filter(|_| port.rate == RateSpec::Auto);
    }
    Ok(config.admit()?)
}
