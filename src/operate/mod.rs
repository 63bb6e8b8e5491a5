//! Commands that run a switch or talk to a running one.

mod bridge;
pub mod check;
mod flow;
mod port;
mod reload;
pub mod remote;
mod run;
mod schema;
pub mod show;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the switch
    Run(run::Run),
    /// Validate a config, admit its flows and print their bounds, without DPDK
    Check(check::Check),
    /// Admit, change, remove and show the flows of a running switch
    #[command(subcommand)]
    Flow(Box<flow::Command>),
    /// Show and change the ports of a running switch
    #[command(subcommand)]
    Port(port::Command),
    /// Show the bridge's table of stations
    Bridge(bridge::Bridge),
    /// Apply what has changed in a running switch's config file, all or nothing
    Reload(reload::Reload),
    /// Print the config's JSON Schema, or the RPC's OpenAPI description
    Schema(schema::Schema),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Run(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Flow(command) => command.run(),
            Self::Port(command) => command.run(),
            Self::Bridge(command) => command.run(),
            Self::Reload(command) => command.run(),
            Self::Schema(command) => command.run(),
        }
    }
}
