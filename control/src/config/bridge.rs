//! The `bridge` section, and the ports' VLANs.

use std::collections::HashSet;

use schemars::JsonSchema;
use serde::Deserialize;
use shiftplane_sched::Nanos;
use shiftplane_switch::{Address, Bridge, BridgeSpec, PortId, Vlans};
use shiftplane_text::Error;

use super::{Config, Step};
use crate::spec::{Mac, Name, PortConfig, VlanSet, mappings};
use crate::units::Span;

const MAX_TABLE_SIZE: u32 = 1 << 20;
const MAX_STATIC_ENTRIES: usize = 65_536;
const SECOND: u64 = 1_000_000_000;

/// The bridge that the ports with no `peer` form.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BridgeConfig {
    /// How long a silent station is remembered.
    pub ageing: Span,
    /// Entries in the table of stations. Make it twice the stations expected.
    #[schemars(range(min = 8, max = MAX_TABLE_SIZE))]
    pub table_size: u32,
    /// Frames of no flow that each port may flood in a second.
    pub flood_limit: u32,
    /// Stations that never age or move.
    #[serde(
        rename = "static",
        deserialize_with = "mappings::<_, _, MAX_STATIC_ENTRIES>"
    )]
    pub static_entries: Vec<StaticEntry>,
}

impl Default for BridgeConfig {
    fn default() -> Self {
        Self {
            ageing: Span(Nanos(300 * SECOND)),
            table_size: 65_536,
            flood_limit: 10_000,
            static_entries: Vec::new(),
        }
    }
}

/// A station that is always behind one port.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StaticEntry {
    pub mac: Mac,
    pub port: Name,
    /// The default is the port's untagged VLAN.
    pub vlan: Option<u16>,
}

impl PortConfig {
    fn untagged_vlan(&self) -> Option<u16> {
        self.vlan.or(self.trunk.is_none().then_some(1))
    }

    fn vlans(&self) -> Vlans {
        match (self.vlan, &self.trunk) {
            (None, None) => Vlans::default(),
            (untagged, tagged) => Vlans::new(untagged, tagged.iter().flat_map(VlanSet::ids)),
        }
    }
}

impl Config {
    pub(super) fn check_bridge(&self) -> Result<(), Error> {
        for (index, port) in self.ports.iter().enumerate() {
            let key = if port.vlan.is_some() { "vlan" } else { "trunk" };
            if self.peers[index].is_some() && (port.vlan.is_some() || port.trunk.is_some()) {
                let cause = "is for a port on the bridge, and this one is cross-connected";
                return Err(self.port_error(index, key, cause));
            }
            if port.vlan.is_some_and(|id| !VlanSet::ALL.contains(&id)) {
                return Err(self.port_error(index, key, "must be from 1 to 4094"));
            }
        }
        if !(8..=MAX_TABLE_SIZE).contains(&self.bridge.table_size) {
            let cause = format!("table_size must be from 8 to {MAX_TABLE_SIZE}");
            return Err(self.error_at("bridge", "table_size", cause));
        }
        if !(SECOND..=86_400 * SECOND).contains(&self.bridge.ageing.0.0) {
            return Err(self.error_at("bridge", "ageing", "ageing must be from 1s to 24h"));
        }
        self.build_bridge().map(drop)
    }

    /// The bridge with its static entries, or `None` if nothing is on it.
    pub(crate) fn build_bridge(&self) -> Result<Option<Bridge>, Error> {
        if self.peers.iter().all(Option::is_some) && self.bridge.static_entries.is_empty() {
            return Ok(None);
        }
        let ports = self.ports.iter().zip(&self.peers);
        let ports = Vec::from_iter(ports.map(|(port, peer)| peer.is_none().then(|| port.vlans())));
        let bridge = Bridge::new(BridgeSpec {
            ports: ports.clone(),
            table_size: self.bridge.table_size as usize,
            ageing: self.bridge.ageing.0,
            floods_per_second: self.bridge.flood_limit,
        });
        let mut seen = HashSet::new();
        for (index, entry) in self.bridge.static_entries.iter().enumerate() {
            let refuse = |cause: &str| {
                let path = [Step::Key("bridge"), Step::Key("static"), Step::Index(index)];
                let (mac, port) = (entry.mac, &entry.port);
                let cause = format!("static entry {mac} on `{port}`: {cause}");
                self.document.error_at(&path, cause)
            };
            let place = self.ports.iter().position(|port| port.name == entry.port);
            let (place, vlans) = place
                .and_then(|place| Some((place, ports[place].as_ref()?)))
                .ok_or_else(|| refuse("no port of that name is on the bridge"))?;
            let vlan = (entry.vlan.or(self.ports[place].untagged_vlan()))
                .filter(|id| VlanSet::ALL.contains(id) && vlans.carries(*id))
                .ok_or_else(|| refuse("give it a `vlan` that the port carries"))?;
            let mac = entry.mac.0;
            if !seen.insert((vlan, mac)) {
                return Err(refuse("the address is listed twice in its VLAN"));
            }
            if !bridge.pin(Address { vlan, mac }, PortId(place as u16)) {
                return Err(refuse("the table has no room; raise table_size"));
            }
        }
        Ok(Some(bridge))
    }
}
