//! Reads the host, changing nothing, and says what stands between it and a plan.

mod cpus;
mod drivers;
mod memory;
mod nics;
#[cfg(test)]
mod tests;
mod virtual_devices;

use serde::Serialize;

use crate::Plan;
use crate::cores::Cores;
use crate::devargs::Driver;
use crate::host::Host;

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Ok,
    /// The switch will run, but slower or with more delay.
    Warning,
    /// The switch will not run.
    Problem,
}

/// The outcome of one check.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub severity: Severity,
    pub subject: String,
    pub message: String,
    /// What to do, where commands alone do not say it.
    pub advice: Option<String>,
    /// Shell commands that fix it, to be run as root.
    pub commands: Vec<String>,
}

impl Finding {
    fn advise(&mut self, advice: impl Into<String>) -> &mut Self {
        self.advice = Some(advice.into());
        self
    }

    fn run(&mut self, command: impl Into<String>) -> &mut Self {
        self.commands.push(command.into());
        self
    }
}

#[derive(Default)]
struct Findings {
    subject: String,
    all: Vec<Finding>,
}

impl Findings {
    fn about(&mut self, subject: impl Into<String>) -> &mut Self {
        self.subject = subject.into();
        self
    }

    fn ok(&mut self, message: impl Into<String>) {
        self.add(Severity::Ok, message.into());
    }

    fn warning(&mut self, message: impl Into<String>) -> &mut Finding {
        self.add(Severity::Warning, message.into())
    }

    fn problem(&mut self, message: impl Into<String>) -> &mut Finding {
        self.add(Severity::Problem, message.into())
    }

    fn add(&mut self, severity: Severity, message: String) -> &mut Finding {
        self.all.push(Finding {
            severity,
            subject: self.subject.clone(),
            message,
            advice: None,
            commands: Vec::new(),
        });
        self.all.last_mut().expect("one was just added")
    }
}

/// Checks this host's CPUs, memory and devices against `plan`.
pub fn examine(plan: &Plan) -> Vec<Finding> {
    let workers = match Cores::choose(&plan.cores) {
        Ok(cores) => cores.workers,
        Err(_) => plan.cores.clone(),
    };
    examine_host(&Host::at("/"), plan, &workers)
}

fn examine_host(host: &Host, plan: &Plan, workers: &[usize]) -> Vec<Finding> {
    let mut findings = Findings::default();
    cpus::check(host, workers, findings.about("cores"));
    memory::check(host, plan, workers, findings.about("memory"));
    for port in &plan.ports {
        let (devargs, findings) = (
            port.devargs(),
            findings.about(format!("port {}", port.name)),
        );
        match devargs.driver() {
            Driver::Pci => {
                nics::check(host, devargs.name(), workers, findings);
                drivers::check(host, plan, port, findings);
            }
            _ => virtual_devices::check(host, &devargs, findings),
        }
    }
    findings.all
}
