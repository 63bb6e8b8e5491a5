//! `shiftplane doctor`.

use std::path::PathBuf;

use shiftplane_control::config::Config;
use shiftplane_runtime::doctor::{Finding, Severity, examine};

#[derive(clap::Args)]
pub struct Doctor {
    /// The config to check this host for
    config: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub fn run(self) -> anyhow::Result<()> {
        let findings = examine(&Config::load(&self.config)?.plan()?);
        if self.json {
            println!("{:#}", serde_json::json!({ "findings": findings }));
        } else {
            findings.iter().for_each(print);
        }
        let is_problem = |finding: &&Finding| finding.severity == Severity::Problem;
        match findings.iter().filter(is_problem).count() {
            0 => Ok(()),
            1 => anyhow::bail!("1 problem stops the switch from running"),
            count => anyhow::bail!("{count} problems stop the switch from running"),
        }
    }
}

fn print(finding: &Finding) {
    let label = match finding.severity {
        Severity::Ok => "ok",
        Severity::Warning => "warning",
        Severity::Problem => "PROBLEM",
    };
    println!("{label:<8} {}: {}", finding.subject, finding.message);
    if let Some(advice) = &finding.advice {
        println!("{:8} fix: {advice}", "");
    }
    if !finding.commands.is_empty() {
        println!("{:8} as root, run:", "");
    }
    for command in &finding.commands {
        println!("{:10} {command}", "");
    }
}
