//! A running switch that has the two ports under test, each paired with a tester's host.

use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use shiftplane_control::Switch;
use shiftplane_control::config::Config;
use shiftplane_control::spec::PortConfig;
use shiftplane_control::view::PortView;
use shiftplane_runtime::PortId;
use tempfile::TempDir;

use super::frames::{FULL, RESERVED_UDP_PORT};
use super::tester::{Host, Tester, Trial};

pub const RESERVED_FRAME: usize = 200;
pub const RESERVED_PERCENT: u32 = 10;
const RESERVED_BURST_FRAMES: usize = 4;
/// What a port under test keeps of its settings.
const KEPT: [&str; 12] = [
    "name",
    "device",
    "rate",
    "scheduler",
    "granularity",
    "spare",
    "max_frame",
    "min_frame",
    "overhead",
    "tx_ahead",
    "catch_up",
    "flow_control",
];
const NAP: Duration = Duration::from_millis(2);

pub struct Rig {
    pub ports: [PortConfig; 2],
    switch: Switch,
    tester: Tester,
    _folder: TempDir,
}

impl Rig {
    pub fn set_up(config: &Config, names: &[String]) -> anyhow::Result<Self> {
        let ports = [find(config, &names[0])?, find(config, &names[1])?];
        ensure!(names[0] != names[1], "--ports needs two different ports");
        let folder = TempDir::with_prefix("shiftplane-selftest-")?;
        let max_frame = ports.iter().map(|port| port.max_frame.0.0).max();
        let host = |side: usize| {
            let device = format!("net_null_selftest{side},no-rx=1");
            json!({"name": format!("selftest-{side}"), "device": device, "peer": names[side],
                "rate": "800Gbit", "max_frame": max_frame, "max_flows": 1, "best_effort_aqm": false})
        };
        let flow = |side: usize| {
            let charged = RESERVED_FRAME + ports[side].overhead.0.0 as usize;
            json!({"name": flow_name(side), "port": names[side], "min_frame": RESERVED_FRAME,
                "rate": format!("{RESERVED_PERCENT}%"), "burst": RESERVED_BURST_FRAMES * charged,
                "match": {"proto": "udp", "dst_port": RESERVED_UDP_PORT}})
        };
        let dpdk = &config.dpdk;
        let own = json!({
            "control": {"socket": folder.path().join("control.sock")},
            "dpdk": {"cores": dpdk.cores.get(..1).unwrap_or_default(), "buffers": dpdk.buffers, "eal": dpdk.eal},
            "ports": [under_test(&ports[0])?, under_test(&ports[1])?, host(0), host(1)],
            "flows": [flow(0), flow(1)],
        });
        let own = Config::parse(format!("{own:#}"), "the self-test's config")?;
        let tester = Tester::idle();
        let switch = Switch::start_with(own, |devices| {
            for side in 0..2 {
                devices.stand_in(PortId(2 + side), Host(tester.clone(), side.into()));
            }
        })?;
        Ok(Self {
            ports,
            switch,
            tester,
            _folder: folder,
        })
    }

    pub fn port(&self, side: usize) -> anyhow::Result<PortView> {
        Ok(self.switch.control().ports().wait()?.swap_remove(side))
    }

    /// The delay bound of the reserved flow that leaves by a port.
    pub fn bound(&self, side: usize) -> anyhow::Result<Option<Duration>> {
        let flow = self.switch.control().flow(&flow_name(side)).wait()?;
        Ok(flow.delay_bound_ns.map(Duration::from_nanos))
    }

    /// Ends once all has come back, or nothing has for `patience`.
    pub fn play(&self, trial: Trial, patience: Duration) -> anyhow::Result<Trial> {
        self.tester.begin(trial);
        let (mut quiet, mut before) = (Duration::ZERO, (Duration::ZERO, 0));
        loop {
            std::thread::sleep(NAP);
            self.switch.check_devices()?;
            self.switch.control().health()?;
            let trial = self.tester.trial();
            let (elapsed, outstanding) = (trial.elapsed, trial.outstanding());
            if trial.is_sending() || outstanding != before.1 {
                quiet = Duration::ZERO;
            } else if outstanding == 0 || quiet >= patience {
                return Ok(trial.clone());
            } else if elapsed != before.0 {
                // Only while the worker runs, so that a busy host does not look like loss.
                quiet += NAP;
            }
            before = (elapsed, outstanding);
        }
    }

    pub fn close(self) -> anyhow::Result<()> {
        let leaked = self.switch.close()?;
        ensure!(leaked == 0, "{leaked} buffers are not back in their pool");
        Ok(())
    }
}

fn flow_name(side: usize) -> String {
    format!("reserved-{side}")
}

fn find(config: &Config, name: &str) -> anyhow::Result<PortConfig> {
    let names = || Vec::from_iter(config.ports.iter().map(|port| &*port.name)).join(", ");
    let port = config.ports.iter().find(|port| &*port.name == name);
    let port = port.with_context(|| format!("there is no port `{name}`, only {}", names()))?;
    ensure!(port.device.is_some(), "port `{name}` has no `device`");
    ensure!(
        port.max_frame.0.0 as usize >= FULL,
        "port `{name}` needs a max_frame of at least {FULL} to be tested"
    );
    Ok(port.clone())
}

fn under_test(port: &PortConfig) -> anyhow::Result<Value> {
    let all = serde_json::to_value(port)?;
    let mut kept = json!({"max_flows": 1, "best_effort_aqm": false});
    KEPT.iter().for_each(|&key| kept[key] = all[key].clone());
    Ok(kept)
}
