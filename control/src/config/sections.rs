//! The sections of a config file.

use std::net::SocketAddr;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use shiftplane_sched::Bytes;

use super::BridgeConfig;
use crate::spec::{FlowSpec, PortConfig, mapping, mappings};
use crate::units::{Size, Span};

const MAX_PORTS: usize = 32;

/// A Shiftplane config.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Config")]
pub(super) struct Sections {
    #[serde(deserialize_with = "mappings::<_, _, MAX_PORTS>")]
    #[schemars(length(min = 1, max = MAX_PORTS))]
    pub ports: Vec<PortConfig>,
    #[serde(default, rename = "flows")]
    #[schemars(with = "Option<Vec<FlowSpec>>")]
    _flows: IgnoredAny,
    #[serde(default, deserialize_with = "mapping")]
    pub control: ControlConfig,
    #[serde(default, deserialize_with = "mapping")]
    pub dpdk: DpdkConfig,
    #[serde(default, deserialize_with = "mapping")]
    pub bridge: BridgeConfig,
}

/// The control plane's settings. Relative paths start from the config file's folder.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ControlConfig {
    /// The RPC's Unix socket.
    pub socket: Option<PathBuf>,
    /// An address for the RPC over TCP. Off loopback it needs TLS.
    pub listen: Option<SocketAddr>,
    /// The file of bearer tokens for `listen`. The default is one made beside the socket.
    pub tokens: Option<PathBuf>,
    /// The PEM certificate chain for `listen`.
    pub tls_certificate: Option<PathBuf>,
    /// The PEM private key for `listen`.
    pub tls_key: Option<PathBuf>,
    /// The file that keeps changes made over the RPC. Without it they end with the process.
    pub state: Option<PathBuf>,
    /// Memory for flows' delay histograms, at 30 KiB for each 64 flows of a port.
    pub histogram_memory: Size,
}

impl Default for ControlConfig {
    fn default() -> Self {
        Self {
            socket: None,
            listen: None,
            tokens: None,
            tls_certificate: None,
            tls_key: None,
            state: None,
            histogram_memory: Size(Bytes(48 << 20)),
        }
    }
}

/// DPDK's settings.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DpdkConfig {
    /// One worker runs on each. The default is the last core.
    pub cores: Vec<usize>,
    /// The size of the buffer pool. The default is worked out from the config.
    pub buffers: Option<u32>,
    /// Extra EAL arguments.
    pub eal: Vec<String>,
    /// How long a worker with nothing to do sleeps between polls. By default it never does.
    pub idle_sleep: Option<Span>,
}
