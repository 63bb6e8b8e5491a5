//! Shell completions and man pages, made from the command line's own definition.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use clap_complete::Shell;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a shell's completions
    Completions { shell: Shell },
    /// Write a man page for each command
    #[command(hide = true)]
    Man { folder: PathBuf },
}

impl Command {
    pub fn run(self, mut cli: clap::Command) -> anyhow::Result<()> {
        match self {
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut cli, "shiftplane", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
            Self::Man { folder } => {
                clap_mangen::generate_to(cli.version(env!("CARGO_PKG_VERSION")), &folder)
                    .with_context(|| format!("cannot write to {}", folder.display()))
            }
        }
    }
}
