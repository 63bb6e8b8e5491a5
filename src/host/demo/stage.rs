//! A running switch with the demo's traffic on its ports.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Instant;

use serde_json::json;
use shiftplane_control::config::Config;
use shiftplane_control::request::{Change, Options};
use shiftplane_control::view::{FlowView, Report};
use shiftplane_control::{Refusal, Switch};
use shiftplane_runtime::Endpoint;
use tempfile::TempDir;

use super::cast::{FROM_THE_START, PORT_MEGABITS, Role, SCHEDULERS};
use super::traffic::{Tally, Traffic};

/// Traffic runs until it is stopped or dropped.
pub struct Stage {
    traffic: Traffic,
    switch: Switch,
    _folder: TempDir,
}

/// Every stream's counts at one time.
pub struct Reading {
    pub at: Instant,
    pub streams: Vec<(Tally, FlowView)>,
}

impl Stage {
    /// With `listen`, the RPC is on TCP too.
    pub fn set_up(listen: Option<SocketAddr>) -> anyhow::Result<Self> {
        let folder = TempDir::with_prefix("shiftplane-demo-")?;
        let unique = folder.path().file_name().unwrap_or_default().display();
        // Each port sends back what it receives, over shared memory.
        let memif =
            |id, role| format!("net_memif_{role}{id},role={role},id={id},socket={unique},rsize=12");
        let ports = SCHEDULERS.iter().enumerate().map(|(id, name)| {
            let (device, rate) = (memif(id, "server"), format!("{PORT_MEGABITS}Mbit"));
            json!({"name": name, "device": device, "rate": rate, "scheduler": name, "peer": name})
        });
        let flows = SCHEDULERS.map(|port| FROM_THE_START.map(|role| role.flow_on(port)));
        let config = json!({
            "control": {"socket": folder.path().join("control.sock"), "listen": listen},
            "dpdk": {"buffers": 16_384},
            "ports": Vec::from_iter(ports),
            "flows": flows.as_flattened(),
        });
        let switch = Switch::start(Config::parse(format!("{config:#}"), "the demo's config")?)?;

        let mut hosts = Vec::new();
        for (id, port) in SCHEDULERS.into_iter().enumerate() {
            hosts.push((port, Endpoint::open(&memif(id, "client"))?));
        }
        let traffic = Traffic::start(hosts)?;
        let stage = Self {
            traffic,
            switch,
            _folder: folder,
        };
        stage.await_links()?;
        for port in SCHEDULERS {
            FROM_THE_START
                .iter()
                .for_each(|role| stage.traffic.add(role, port));
        }
        Ok(stage)
    }

    pub fn socket(&self) -> &Path {
        self.switch.socket()
    }

    fn await_links(&self) -> anyhow::Result<()> {
        for _ in 0..1000 {
            let ports = self.switch.control().ports().wait()?;
            if ports.iter().all(|port| port.link_up == Some(true)) {
                return Ok(());
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        anyhow::bail!("the demo's links did not come up")
    }

    /// Asks for a guarantee and, given one, starts sending. Returns the delay bound.
    pub fn admit(
        &mut self,
        role: &'static Role,
        port: &'static str,
    ) -> Result<Option<u64>, Refusal> {
        let flow = serde_json::from_value(role.flow_on(port)).expect("every role is a valid flow");
        let control = self.switch.control();
        let applied = control
            .change(Change::Put(flow), Options::default(), "the demo")
            .wait()?;
        self.traffic.add(role, port);
        Ok(applied.flow.and_then(|flow| flow.delay_bound_ns))
    }

    pub fn read(&self) -> anyhow::Result<Reading> {
        let (at, tallies) = self.traffic.tallies();
        let with_flow = |tally: Tally| {
            let flow = self.switch.control().flow(&tally.role.name_on(tally.port));
            Ok((tally, flow.wait()?))
        };
        let streams = tallies
            .into_iter()
            .map(with_flow)
            .collect::<anyhow::Result<_>>()?;
        Ok(Reading { at, streams })
    }

    pub fn stop(self) -> anyhow::Result<Report> {
        self.switch.halt()?;
        drop(self.traffic);
        Ok(self.switch.stop()?)
    }
}
