//! The demo's ports and flows.

use serde_json::{Value, json};

pub const PORT_MEGABITS: u32 = 100;
/// Each has a port of that name.
pub const SCHEDULERS: [&str; 3] = ["fifo", "time-shift", "fmcf"];

/// What a flow asks for, and what it sends. Rates are in Mbit/s.
pub struct Role {
    pub name: &'static str,
    pub udp_port: u16,
    pub reserved: u32,
    pub burst: Option<u32>,
    pub offered: f64,
    pub frame: usize,
    /// How many frames it sends at once.
    pub clump: u32,
}

pub const FROM_THE_START: [&Role; 3] = [&VOICE, &VIDEO, &FLOOD];

const VOICE: Role = Role {
    name: "voice",
    udp_port: 5004,
    reserved: 2,
    burst: Some(1500),
    offered: 1.5,
    frame: 200,
    clump: 1,
};
const VIDEO: Role = Role {
    name: "video",
    udp_port: 5006,
    reserved: 50,
    burst: Some(100_000),
    offered: 45.0,
    frame: 1400,
    clump: 32,
};
const FLOOD: Role = Role {
    name: "flood",
    udp_port: 9,
    reserved: 10,
    burst: None,
    offered: 153.5,
    frame: 1514,
    clump: 1,
};
pub const BACKUP: Role = Role {
    name: "backup",
    udp_port: 873,
    reserved: 30,
    burst: Some(64_000),
    offered: 28.0,
    frame: 1514,
    clump: 4,
};
pub const BULK: Role = Role {
    name: "bulk",
    udp_port: 2049,
    reserved: 20,
    ..BACKUP
};

impl Role {
    pub fn name_on(&self, port: &str) -> String {
        format!("{}-{port}", self.name)
    }

    /// As a config or the RPC takes it.
    pub fn flow_on(&self, port: &str) -> Value {
        json!({
            "name": self.name_on(port),
            "port": port,
            "rate": format!("{}Mbit", self.reserved),
            "burst": self.burst,
            "min_frame": self.frame,
            "match": {"proto": "udp", "dst_port": self.udp_port},
        })
    }

    /// With the FCS, the preamble and the gap.
    pub fn bits_per_frame(&self) -> f64 {
        8.0 * (self.frame + 24) as f64
    }
}
