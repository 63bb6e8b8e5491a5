//! Commands that show what a switch is doing.

mod explain;
mod top;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Watch ports and flows: rate against reservation, and delay against bound
    Top(top::Top),
    /// Say which flow a described packet would join, and why
    Explain(explain::Explain),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Top(command) => command.run(),
            Self::Explain(command) => command.run(),
        }
    }
}
