//! The `shiftplane` command line.

mod host;
mod operate;
mod study;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A DPDK switch that guarantees each admitted flow its rate and a delay bound.
#[derive(Parser)]
#[command(name = "shiftplane", version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Host(host::Command),
    #[command(flatten)]
    Operate(operate::Command),
    #[command(flatten)]
    Study(study::Command),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Some(Command::Host(command)) => command.run(),
        Some(Command::Operate(command)) => command.run(),
        Some(Command::Study(command)) => command.run(),
        None => Ok(()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
