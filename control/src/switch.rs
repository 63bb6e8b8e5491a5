//! A running switch: DPDK, its workers, the control thread and the RPC.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use shiftplane_runtime::{Devices, Running};
use shiftplane_switch::PortId;

use crate::config::Config;
use crate::engine::{Builder, Lcores};
use crate::rpc::{Listeners, Server};
use crate::sources::{First, Sources, warn_of_overrides};
use crate::store::{Saved, Store};
use crate::view::Report;
use crate::{Control, Error, Warning};

/// A running switch. DPDK starts only once, so a process can run only one.
pub struct Switch {
    control: Control,
    socket: PathBuf,
    /// Both are `None` once it has closed.
    server: Option<Server>,
    running: Option<Running>,
}

impl Switch {
    /// Returns once the workers forward and the RPC answers. A config, state file or socket that
    /// cannot be used is refused before any port starts.
    pub fn start(config: Config) -> Result<Self, Error> {
        Self::start_with(config, |_| {})
    }

    /// Like [`Self::start`], but lets `prepare` at the devices before the workers get them.
    pub fn start_with(
        mut config: Config,
        prepare: impl FnOnce(&mut Devices),
    ) -> Result<Self, Error> {
        config.check_devices()?;
        let (mut store, saved) = Store::open_if_any(&config.control)?;
        let first = config.admit_at_any_speed(&saved)?;
        let bridge = config.build_bridge()?.map(Arc::new);
        let listeners = Listeners::bind(&config.control)?;

        let mut devices = Devices::open(&config.plan_for(first.ledger.buffers()))?;
        let First {
            ledger,
            sources,
            records,
            overridden,
        } = at_link_speeds(first, &mut config, saved, &mut devices)?;
        if let Some(store) = &mut store {
            store.write(&records, "the config")?;
        }
        warn_of_overrides(&overridden);
        ledger.warnings().iter().for_each(Warning::log);
        let ports = Vec::from_iter(ledger.ports().map(|(port, _)| port));
        let mut builder = Builder::new(ledger, config.control.histogram_memory.0);
        // The text of a million flows must not be held beside their ports.
        drop(config);

        let egresses = ports
            .iter()
            .map(|&port| devices.near(port, || builder.egress()))
            .collect();
        bridge
            .iter()
            .for_each(|bridge| devices.set_bridge(Arc::clone(bridge)));
        prepare(&mut devices);
        let (running, links) = devices.launch(egresses)?;
        let stuck = Arc::<AtomicBool>::default();
        let lcores = Lcores {
            links,
            owners: ports.iter().map(|&port| running.owner(port)).collect(),
            monitor: running.monitor(),
            stuck: Arc::clone(&stuck),
        };
        let engine = builder.finish(sources, store, bridge, Box::new(lcores));
        let mut switch = Self {
            control: Control::spawn(engine, stuck)?,
            socket: listeners.socket().to_owned(),
            server: None,
            running: Some(running),
        };
        // The control thread has heard from every worker by the time it answers.
        switch.control.status().wait()?;
        switch.server = Some(listeners.serve(switch.control.clone())?);
        Ok(switch)
    }

    pub fn control(&self) -> &Control {
        &self.control
    }

    /// The RPC's Unix socket.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// Call it a few times a second, on the thread that started the switch. It fails once a device
    /// has been reset or removed, which only a new process can mend.
    pub fn check_devices(&self) -> Result<(), Error> {
        Ok((self.running.iter()).try_for_each(Running::check_devices)?)
    }

    /// Stops forwarding, after a moment for the queues to drain. The counters can still be read.
    pub fn halt(&self) -> Result<(), Error> {
        Ok(self.control.halt().wait()?)
    }

    /// Stops, and gives the number of buffers that are not back in the pool.
    pub fn close(mut self) -> Result<u32, Error> {
        self.shut_down()
    }

    /// Stops, and gives every port's and flow's last figures.
    pub fn stop(self) -> Result<Report, Error> {
        self.halt()?;
        let seconds = self.control.status().wait()?.uptime_ns as f64 / 1e9;
        let ports = self.control.ports().wait()?;
        let flows = self.control.all_flows().collect::<Result<_, _>>()?;
        Ok(Report {
            seconds,
            ports,
            flows,
            leaked_buffers: self.close()?,
        })
    }

    /// Like [`Self::stop`], but writes the report as JSON a flow at a time. Gives its
    /// `leaked_buffers`.
    pub fn stop_into(self, mut report: impl Write) -> Result<u32, Error> {
        self.halt()?;
        let seconds = self.control.status().wait()?.uptime_ns as f64 / 1e9;
        let ports = serde_json::json!(self.control.ports().wait()?);
        write!(
            report,
            "{{\"seconds\":{seconds},\n\"ports\":{ports},\n\"flows\":["
        )?;
        for (index, flow) in self.control.all_flows().enumerate() {
            report.write_all(if index == 0 { b"\n" } else { b",\n" })?;
            serde_json::to_writer(&mut report, &flow?).map_err(std::io::Error::from)?;
        }
        let leaked_buffers = self.close()?;
        writeln!(report, "],\n\"leaked_buffers\":{leaked_buffers}}}")?;
        report.flush()?;
        Ok(leaked_buffers)
    }

    fn shut_down(&mut self) -> Result<u32, Error> {
        let Some(running) = self.running.take() else {
            return Ok(0);
        };
        let halted = self.halt();
        self.server = None;
        match halted.and_then(|()| Ok(self.control.quit().wait()?)) {
            Ok(()) => Ok(running.stop().leaked_buffers),
            Err(error) => {
                // Joining a stuck worker would never end.
                std::mem::forget(running);
                Err(error)
            }
        }
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        let _ = self.shut_down();
    }
}

/// Admits the flows again if any port was waiting for its link to give its rate.
fn at_link_speeds(
    assumed: First,
    config: &mut Config,
    saved: Saved,
    devices: &mut Devices,
) -> Result<First, Error> {
    if config.link_speeds.iter().all(Option::is_none) {
        return Ok(assumed);
    }
    let pool = assumed.ledger.buffers();
    drop(assumed);
    for (port, speed) in (0..).map(PortId).zip(&mut config.link_speeds) {
        if let Some(speed) = speed {
            *speed = devices.link_speed(port)?;
        }
    }
    Ok(Sources::first(config, &saved, Some(pool))?)
}
