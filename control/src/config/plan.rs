//! What the dataplane needs to know of a config.

use shiftplane_runtime::{Plan, PortPlan};
use shiftplane_sched::Rate;
use shiftplane_text::Error;

use super::Config;
use crate::ledger::Ledger;
use crate::sources::{First, Sources};
use crate::store::Saved;
use crate::units::RateSpec;

/// Before DPDK starts, a port with `rate: auto` is sized for the first of these that will do.
const ASSUMED_SPEEDS: [Rate; 2] = [Rate(100_000_000_000), Rate::MAX];

impl Config {
    /// What `run` would start, with the pool sized for the config's flows. It starts nothing.
    pub fn plan(&mut self) -> Result<Plan, Error> {
        self.check_devices()?;
        let first = self.admit_at_any_speed(&Saved::default())?;
        Ok(self.plan_for(first.ledger.buffers()))
    }

    pub(crate) fn check_devices(&self) -> Result<(), Error> {
        match self.ports.iter().position(|port| port.device.is_none()) {
            Some(index) => Err(self.port_error(
                index,
                "device",
                "is missing: give a PCI address, or DPDK arguments such as \
                 net_af_packet0,iface=eth1",
            )),
            None => Ok(()),
        }
    }

    /// Admits flows before any link's speed is known.
    pub(crate) fn admit_at_any_speed(&mut self, saved: &Saved) -> Result<First, Error> {
        let ports = Sources::ports(self, saved);
        let mut attempt = |speed| {
            let assumed = ports
                .iter()
                .map(|port| (port.rate == RateSpec::Auto).then_some(speed));
            self.link_speeds = assumed.collect();
            Sources::first(self, saved, self.dpdk.buffers)
        };
        let [usual, fastest] = ASSUMED_SPEEDS;
        match attempt(usual) {
            Err(_) if ports.iter().any(|port| port.rate == RateSpec::Auto) => attempt(fastest),
            outcome => outcome,
        }
    }

    /// Divides the pool, less what devices hold, among the ports.
    pub(crate) fn divide_pool(&self, ledger: &mut Ledger, size: Option<u32>) -> Result<(), Error> {
        let overhead = self.plan_for(0).overhead();
        (ledger.divide_pool(size, overhead))
            .map_err(|refusal| self.error_at("dpdk", "buffers", refusal))
    }

    pub(crate) fn plan_for(&self, buffers: u32) -> Plan {
        let ports = self.ports.iter().zip(&self.peers);
        let ports = ports.map(|(port, &peer)| PortPlan {
            name: port.name.to_string(),
            // Only `check` and `simulate` go without a device, and count none of its buffers.
            device: port.device.clone().unwrap_or_else(|| "net_null".into()),
            peer,
            max_frame: port.max_frame.0,
            flow_control: port.flow_control,
        });
        Plan {
            cores: self.dpdk.cores.clone(),
            eal: self.dpdk.eal.clone(),
            buffers,
            idle_sleep: (self.dpdk.idle_sleep.map(|sleep| sleep.0)).filter(|sleep| sleep.0 > 0),
            ports: ports.collect(),
        }
    }
}
