//! Commands that simulate and compute bounds.

mod output;
mod simulate;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a config's ports on a simulated clock, fed by a trace or a scenario
    Simulate(simulate::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Simulate(args) => args.run(),
        }
    }
}
