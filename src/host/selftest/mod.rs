//! `shiftplane selftest`.

mod checks;
mod frames;
mod rig;
mod tester;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use checks::{Checks, Verdict};
use rig::Rig;
use shiftplane_control::config::Config;
use shiftplane_control::units::Span;

#[derive(clap::Args)]
pub struct Selftest {
    /// The config that has the two ports. Its flows and its other ports are left alone
    config: PathBuf,
    /// Two ports that are cabled to each other and to nothing else. They are flooded
    #[arg(long, required = true, num_args = 2, value_names = ["PORT", "PORT"])]
    ports: Vec<String>,
    /// How long each trial under load lasts
    #[arg(long, value_name = "TIME", default_value = "1s")]
    duration: Span,
    /// The time allowed for the NICs and the cable, on top of the delay bound
    #[arg(long, value_name = "TIME", default_value = "50us")]
    path_delay: Span,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Selftest {
    pub fn run(self) -> anyhow::Result<()> {
        let duration = Duration::from(self.duration);
        ensure!(
            duration >= Duration::from_millis(100),
            "--duration must be at least 100ms"
        );
        let rig = Rig::set_up(&Config::load(&self.config)?, &self.ports)?;
        let mut verdicts = Vec::new();
        for from in 0..2 {
            let checks = Checks::new(&rig, from, duration, self.path_delay.into());
            checks.run(&mut |verdict| {
                if !self.json {
                    print(&verdict);
                }
                verdicts.push(verdict);
            })?;
        }
        rig.close()?;
        let failed = verdicts.iter().filter(|verdict| !verdict.passed).count();
        if self.json {
            let all = serde_json::json!({"passed": failed == 0, "checks": verdicts});
            println!("{all:#}");
        }
        ensure!(failed == 0, "{failed} of {} checks failed", verdicts.len());
        Ok(())
    }
}

fn print(verdict: &Verdict) {
    let Verdict {
        from,
        to,
        check,
        message,
        ..
    } = verdict;
    let label = if verdict.passed { "pass" } else { "FAIL" };
    println!("{label}  {from} to {to}, {check}: {message}");
}
