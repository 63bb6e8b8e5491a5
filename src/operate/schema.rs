//! `shiftplane schema`

use shiftplane_control::config::Config;
use shiftplane_control::rpc::openapi;

use super::show;

#[derive(clap::Args)]
pub struct Schema {
    /// What to describe
    #[arg(value_enum, default_value = "config")]
    subject: Subject,
}

#[derive(Clone, clap::ValueEnum)]
enum Subject {
    Config,
    Rpc,
}

impl Schema {
    pub fn run(self) -> anyhow::Result<()> {
        Ok(show::json(&match self.subject {
            Subject::Config => Config::schema(),
            Subject::Rpc => openapi(),
        })?)
    }
}
