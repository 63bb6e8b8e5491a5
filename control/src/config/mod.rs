//! The config file. Every error names the file, the line and the cause.

mod bridge;
mod document;
mod expansion;
mod plan;
mod sections;
mod yaml;

use std::path::{Path, PathBuf};

pub use bridge::{BridgeConfig, StaticEntry};
pub(crate) use document::Document;
use sections::Sections;
pub use sections::{ControlConfig, DpdkConfig};
use shiftplane_sched::{Nanos, Rate, Spare};
use shiftplane_switch::PortId;
use shiftplane_text::Error;
pub use yaml::parse_yaml;
pub(crate) use yaml::{Step, parse_inline, to_yaml};

use crate::Refusal;
use crate::ledger::{Ledger, Port};
use crate::sources::Sources;
use crate::spec::{FlowSpec, PortConfig, suggest};
use crate::store::Saved;

pub(crate) const MAX_FILE_BYTES: u64 = 512 << 20;
const MAX_IDLE_SLEEP: Nanos = Nanos(10_000_000);

/// A config whose sections have been read. Its flows are read when they are admitted.
pub struct Config {
    pub control: ControlConfig,
    pub dpdk: DpdkConfig,
    pub bridge: BridgeConfig,
    pub ports: Vec<PortConfig>,
    /// The speed that ports with `rate: auto` are taken to have, by port.
    pub link_speeds: Vec<Option<Rate>>,
    /// Allows what only a simulation may use.
    pub simulated: bool,
    pub(crate) peers: Vec<Option<PortId>>,
    pub(crate) path: Option<PathBuf>,
    document: Document,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let text = shiftplane_text::read_text(path, MAX_FILE_BYTES)?;
        let mut config = Self::parse(text, &path.display().to_string())?;
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let ControlConfig {
            socket,
            tokens,
            tls_certificate,
            tls_key,
            state,
            ..
        } = &mut config.control;
        for file in [socket, tokens, tls_certificate, tls_key, state]
            .into_iter()
            .flatten()
        {
            *file = path.parent().unwrap_or(&path).join(&file);
        }
        config.path = Some(path);
        Ok(config)
    }

    /// Reads a config from text, which errors call `file`.
    pub fn parse(text: String, file: &str) -> Result<Self, Error> {
        let document = Document::new(text, file);
        let Sections {
            control,
            dpdk,
            bridge,
            ports,
            ..
        } = document.head()?;
        let (link_speeds, peers) = (vec![None; ports.len()], vec![None; ports.len()]);
        let mut config = Self {
            control,
            dpdk,
            bridge,
            ports,
            link_speeds,
            simulated: false,
            peers,
            path: None,
            document,
        };
        config.check_ports()?;
        config.pair_ports()?;
        config.check_bridge()?;
        config.check_workers()?;
        config.check_listener()?;
        Ok(config)
    }

    /// The JSON Schema of a config file.
    pub fn schema() -> serde_json::Value {
        schemars::schema_for!(Sections).to_value()
    }

    /// Admits the config's flows to its ports.
    pub fn admit(&self) -> Result<Ledger, Error> {
        Ok(Sources::first(self, &Saved::default(), self.dpdk.buffers)?.ledger)
    }

    pub(crate) fn checked_ports(&self, ports: &[PortConfig]) -> Result<Vec<Port>, Error> {
        let banks = |port: &PortConfig| port.spare.0 == Spare::Banked && !self.simulated;
        if let Some(index) = ports.iter().position(banks) {
            let cause = "`banked` voids every bound, so only `simulate` takes it";
            return Err(self.port_error(index, "spare", cause));
        }
        // The pool is divided once the flows' needs are known.
        let check = |(port, &speed): (&PortConfig, _)| Port::new(port.clone(), speed, u32::MAX);
        let ports: Result<_, _> = ports.iter().zip(&self.link_speeds).map(check).collect();
        ports.map_err(|refusal| self.locate(&refusal))
    }

    /// Hands over each flow. A refusal is given that flow's line.
    pub(crate) fn for_each_flow(
        &self,
        mut take: impl FnMut(FlowSpec) -> Result<(), Refusal>,
    ) -> Result<(), Error> {
        self.document.for_each_flow(|index, flow| {
            take(flow).map_err(|refusal| self.error_in("flows", index, &refusal))
        })
    }

    /// The refusal, at the line of the flow or port that it names.
    pub(crate) fn locate(&self, refusal: &Refusal) -> Error {
        let flow = refusal
            .text("flow")
            .and_then(|name| self.document.index_of(name));
        let port = (self.ports.iter()).position(|port| Some(&*port.name) == refusal.text("port"));
        match (flow, port) {
            (Some(index), _) => self.error_in("flows", index, refusal),
            (None, Some(index)) => self.error_in("ports", index, refusal),
            (None, None) => self.document.error_at(&[], refusal),
        }
    }

    pub(crate) fn error_in(&self, list: &str, index: usize, refusal: &Refusal) -> Error {
        let key = Step::Key(refusal.text("key").unwrap_or("name"));
        self.document
            .error_at(&[Step::Key(list), Step::Index(index), key], refusal)
    }

    pub(crate) fn error_at(
        &self,
        section: &str,
        key: &str,
        cause: impl std::fmt::Display,
    ) -> Error {
        self.document
            .error_at(&[Step::Key(section), Step::Key(key)], cause)
    }

    pub(crate) fn port_error(
        &self,
        index: usize,
        key: &str,
        cause: impl std::fmt::Display,
    ) -> Error {
        let refusal = Refusal::invalid(key, cause).about("port", &self.ports[index].name);
        self.error_in("ports", index, &refusal)
    }

    fn check_ports(&self) -> Result<(), Error> {
        if self.ports.is_empty() {
            return Err(self
                .document
                .error_at(&[Step::Key("ports")], "`ports` lists no port"));
        }
        for (index, port) in self.ports.iter().enumerate() {
            for earlier in &self.ports[..index] {
                if earlier.name == port.name {
                    return Err(self.port_error(index, "name", "is used twice"));
                }
                if port.device.is_some() && earlier.device == port.device {
                    let cause = format!("is also that of port `{}`", earlier.name);
                    return Err(self.port_error(index, "device", cause));
                }
            }
        }
        Ok(())
    }

    fn pair_ports(&mut self) -> Result<(), Error> {
        let names: Vec<&str> = self.ports.iter().map(|port| &*port.name).collect();
        for (index, port) in self.ports.iter().enumerate() {
            let Some(name) = &port.peer else { continue };
            let Some(peer) = names.iter().position(|known| *known == &**name) else {
                let cause = format!("`{name}` is not a port: {}", suggest(name, &names));
                return Err(self.port_error(index, "peer", cause));
            };
            for (end, other) in [(index, peer), (peer, index)] {
                let before = self.peers[end].replace(PortId(other as u16));
                if let Some(third) = before.filter(|before| before.index() != other) {
                    let (end, third) = (names[end], names[third.index()]);
                    let cause = format!("`{name}` cannot be: `{end}` is paired with `{third}`");
                    return Err(self.port_error(index, "peer", cause));
                }
            }
        }
        Ok(())
    }

    fn check_workers(&self) -> Result<(), Error> {
        if let Some(sleep) = self
            .dpdk
            .idle_sleep
            .filter(|sleep| sleep.0 > MAX_IDLE_SLEEP)
        {
            let cause = format!("idle_sleep {sleep} is above the limit of 10ms");
            return Err(self.error_at("dpdk", "idle_sleep", cause));
        }
        let mut seen = std::collections::HashSet::new();
        match self.dpdk.cores.iter().find(|&core| !seen.insert(core)) {
            Some(core) => {
                Err(self.error_at("dpdk", "cores", format!("core {core} is listed twice")))
            }
            None => Ok(()),
        }
    }

    fn check_listener(&self) -> Result<(), Error> {
        let ControlConfig {
            listen,
            tokens,
            tls_certificate,
            tls_key,
            ..
        } = &self.control;
        let (key, cause) = match (listen, tokens, tls_certificate, tls_key) {
            (None, None, None, None) => return Ok(()),
            (None, ..) => ("tokens", "`tokens` and the TLS files go only with `listen`"),
            (.., Some(_), None) => ("tls_certificate", "`tls_certificate` needs `tls_key`"),
            (.., None, Some(_)) => ("tls_key", "`tls_key` needs `tls_certificate`"),
            (Some(address), _, None, None) if !address.ip().is_loopback() => (
                "listen",
                "off loopback, `listen` needs TLS: set `tls_certificate` and `tls_key`",
            ),
            _ => return Ok(()),
        };
        Err(self.error_at("control", key, cause))
    }
}
