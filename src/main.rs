//! The `shiftplane` command line.

mod host;
mod manuals;
mod operate;
mod study;
mod watch;

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tracing::level_filters::LevelFilter;

/// A DPDK switch that guarantees each admitted flow its rate and a delay bound.
#[derive(Parser)]
#[command(name = "shiftplane", version = env!("SHIFTPLANE_VERSION"))]
struct Cli {
    /// How much to log: off, error, warn, info (the default), or debug (which includes DPDK's own log)
    #[arg(long, global = true, env = "SHIFTPLANE_LOG")]
    #[arg(value_name = "LEVEL")]
    log: Option<LevelFilter>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Host(host::Command),
    #[command(flatten)]
    Operate(operate::Command),
    #[command(flatten)]
    Watch(watch::Command),
    #[command(flatten)]
    Study(study::Command),
    #[command(flatten)]
    Manuals(manuals::Command),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    start_logging(cli.log.unwrap_or(match cli.command {
        // It tells its own story.
        Command::Host(host::Command::Demo(_)) => LevelFilter::ERROR,
        Command::Host(host::Command::Selftest(_)) => LevelFilter::WARN,
        _ => LevelFilter::INFO,
    }));
    end_quietly_when_the_reader_leaves();
    let outcome = match cli.command {
        Command::Host(command) => command.run(),
        Command::Operate(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Study(command) => command.run(),
        Command::Manuals(command) => command.run(Cli::command()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_has_left(&format!("{error:#}")) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn start_logging(level: LevelFilter) {
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .init();
}

/// `println!` panics on a closed pipe. Restoring SIGPIPE instead would let a socket's peer kill a
/// running switch.
fn end_quietly_when_the_reader_leaves() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if reader_has_left(&panic.to_string()) {
            std::process::exit(0);
        }
        report(panic);
    }));
}

/// Whether `failure` is only that standard output's reader has had enough, as `head` does.
fn reader_has_left(failure: &str) -> bool {
    let stdout = io::stdout();
    let mut watched = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    failure.contains("Broken pipe") && poll(&mut watched, PollTimeout::ZERO) == Ok(1)
}
