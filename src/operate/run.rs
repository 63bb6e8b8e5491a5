//! `shiftplane run`

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sys::signal::{SigSet, Signal};
use shiftplane_control::config::Config;
use shiftplane_control::request::{Change, FlowQuery, Options};
use shiftplane_control::units::Span;
use shiftplane_control::{Control, Switch};

use super::show;

/// The summary names this many flows; the report has them all.
const FLOWS_IN_SUMMARY: u32 = 40;
const CHECK_DEVICES_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Run {
    /// The config file
    config: PathBuf,
    /// Stop after forwarding for this long
    #[arg(long, value_name = "TIME")]
    duration: Option<Span>,
    /// On exit, write every port's and flow's figures here as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

enum Event {
    Stop,
    Reload,
}

impl Run {
    pub fn run(self) -> anyhow::Result<()> {
        let events = catch_signals().context("cannot catch signals")?;
        let config = Config::load(&self.config)?;
        // Found out now, and not after a day's run.
        self.report.as_deref().map(check_writable).transpose()?;
        let switch = Switch::start(config)?;
        tracing::info!(
            "forwarding; the control socket is {}",
            switch.socket().display()
        );
        // Does nothing unless systemd is waiting to hear it.
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
        let control = switch.control().clone();
        let outcome = serve(&switch, &events, self.duration.map(Duration::from))
            .and_then(|()| self.stop(switch));
        if outcome.is_err() && control.health().is_err() {
            leave("a worker is stuck");
        }
        outcome
    }

    fn stop(&self, switch: Switch) -> anyhow::Result<()> {
        switch.halt()?;
        let summary = summary(switch.control())?;
        let leaked_buffers = match &self.report {
            Some(path) => {
                let write = || switch.stop_into(BufWriter::new(File::create(path)?));
                write().with_context(|| format!("cannot write the report {}", path.display()))?
            }
            None => switch.close()?,
        };
        writeln!(io::stdout(), "{summary}")?;
        ensure!(
            leaked_buffers == 0,
            "{leaked_buffers} buffers are not back in their pool"
        );
        Ok(())
    }
}

/// Returns when it is time to stop.
fn serve(
    switch: &Switch,
    events: &Receiver<Event>,
    duration: Option<Duration>,
) -> anyhow::Result<()> {
    let control = switch.control();
    let (now, running_for) = (Instant::now(), control.status().wait()?.uptime_ns);
    let left = |duration: Duration| {
        duration.saturating_sub(Duration::from_nanos(running_for) + now.elapsed())
    };
    loop {
        if let Err(failure) = switch.check_devices() {
            leave(&format!(
                "{failure}, and only a restart can set it up again"
            ));
        }
        let left = duration.map_or(Duration::MAX, left);
        match events.recv_timeout(left.min(CHECK_DEVICES_EVERY)) {
            Ok(Event::Reload) => {}
            Err(RecvTimeoutError::Timeout) if left > CHECK_DEVICES_EVERY => continue,
            _ => return Ok(()),
        }
        let reloaded = control.change(Change::Reload, patient(), "SIGHUP");
        // The answer may wait for flows to drain, and a stop must not wait with it.
        std::thread::spawn(move || match reloaded.wait() {
            Ok(applied) => tracing::info!("reloaded; {}", show::summary(&applied.summary)),
            Err(refusal) => tracing::error!("the reload changed nothing: {refusal}"),
        });
    }
}

/// Nobody is there to ask again, so a reload waits for what drains.
fn patient() -> Options {
    Options {
        wait: Some(Span(shiftplane_sched::Nanos(60_000_000_000))),
        ..Options::default()
    }
}

/// Call it before any other thread starts, so that all of them leave SIGHUP to ours.
fn catch_signals() -> anyhow::Result<Receiver<Event>> {
    let (stop, events) = mpsc::channel();
    let reload = stop.clone();
    let hangup = SigSet::from(Signal::SIGHUP);
    hangup.thread_block()?;
    let mut first_asked = None;
    ctrlc::set_handler(move || {
        // Supervisors often signal twice at once, and that must not cost the report.
        if first_asked.get_or_insert_with(Instant::now).elapsed() > Duration::from_secs(2) {
            leave("asked again to stop");
        }
        let _ = stop.send(Event::Stop);
    })?;
    let forward = move || while hangup.wait().is_ok() && reload.send(Event::Reload).is_ok() {};
    std::thread::Builder::new()
        .name("sighup".into())
        .spawn(forward)?;
    Ok(events)
}

/// An orderly exit would wait for whatever holds a worker up, or for a device that has gone.
fn leave(cause: &str) -> ! {
    tracing::error!("{cause}: leaving without a summary");
    dpdk::exit_at_once(1)
}

/// Leaves an earlier report as it is.
fn check_writable(path: &Path) -> anyhow::Result<()> {
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    let opened = match path.metadata() {
        Ok(about) if about.is_file() || about.is_dir() => File::options().append(true).open(path),
        Ok(_) => return Ok(()),
        Err(_) => tempfile::tempfile_in(folder.unwrap_or(Path::new("."))),
    };
    opened
        .map(drop)
        .with_context(|| format!("cannot write the report {}", path.display()))
}

fn summary(control: &Control) -> anyhow::Result<String> {
    let seconds = control.status().wait()?.uptime_ns as f64 / 1e9;
    let ports = control.ports().wait()?;
    let mut text = format!("forwarded for {seconds:.3} s\n\n{}", show::ports(&ports));
    for port in &ports {
        text.extend(show::drops(port).map(|drops| format!("\ndropped on {}: {drops}", port.name)));
    }
    let first = FlowQuery {
        limit: Some(FLOWS_IN_SUMMARY),
        ..FlowQuery::default()
    };
    let page = control.flows(first).wait()?;
    if !page.flows.is_empty() {
        text += &format!("\n\n{}", show::flows(&page.flows));
    }
    if page.next.is_some() {
        text += "\nand more: --report has every flow";
    }
    Ok(text)
}
