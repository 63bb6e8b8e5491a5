//! Commands that simulate and compute bounds.

mod output;
mod path;
mod simulate;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a config's ports on a simulated clock, fed by a trace or a scenario
    Simulate(simulate::Args),
    /// Bound, reserve or release a flow across several switches
    #[command(subcommand)]
    Path(path::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Simulate(args) => args.run(),
            Self::Path(command) => command.run(),
        }
    }
}
