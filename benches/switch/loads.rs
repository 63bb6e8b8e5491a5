//! The loads that make a port schedule. A port's rate is a share of testpmd's, so that a load is
//! as hard on one machine as on another.

use serde_json::{Value, json};

use crate::traffic::{self, IMIX};

/// The flows take these rates in turn, scaled to the port.
const PLANS: [f64; 8] = [1., 2., 5., 10., 25., 50., 100., 300.];
const LEAST_RATE: u64 = 1_000;
const IDLE_RATE: u64 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Load {
    pub name: &'static str,
    pub about: &'static str,
    /// The port's packet rate, as a share of testpmd's.
    pub port: f64,
    pub flows: u32,
    /// What the flows reserve, as a share of the port.
    reserved: f64,
    /// Their ceilings, as a share of the port. Flows that have one have `aqm` too.
    ceilings: Option<f64>,
    /// Whether the frames are addressed to the flows.
    pub matched: bool,
    /// How many of the capture's frames are each flow's, each from another source port.
    pub connections: u16,
    pub lengths: &'static [usize],
    /// The matches of further flows, which no frame meets.
    idle: fn() -> Vec<Value>,
}

const PLAIN: Load = Load {
    name: "plain",
    about: "The port keeps up",
    port: 8.0,
    flows: 4_096,
    reserved: 0.9,
    ceilings: None,
    matched: true,
    connections: 1,
    lengths: &[60],
    idle: Vec::new,
};

const OVERSUBSCRIBED: Load = Load {
    name: "oversubscribed",
    about: "A full port, with ceilings that sum to ten times its rate",
    port: 0.2,
    reserved: 0.5,
    ceilings: Some(10.0),
    ..PLAIN
};

pub const LOADS: [Load; 11] = [
    PLAIN,
    Load {
        name: "congested",
        about: "Most queues are full",
        port: 0.25,
        ..PLAIN
    },
    Load {
        name: "congested-many",
        about: "The same with 65,536 flows",
        port: 0.15,
        flows: 65_536,
        ..PLAIN
    },
    Load {
        name: "subscribers",
        about: "Flows have ceilings and aqm, and reach neither",
        reserved: 0.1,
        ceilings: Some(100.0),
        ..PLAIN
    },
    Load {
        name: "ceilings",
        about: "Ceilings hold most flows back",
        port: 0.4,
        reserved: 0.1,
        ceilings: Some(0.5),
        ..PLAIN
    },
    OVERSUBSCRIBED,
    Load {
        name: "oversubscribed-many",
        about: "The same with 65,536 flows",
        port: 0.12,
        flows: 65_536,
        ..OVERSUBSCRIBED
    },
    Load {
        name: "mixed",
        about: "Oversubscribed, with mixed lengths and four connections to a flow",
        connections: 4,
        lengths: &IMIX,
        ..OVERSUBSCRIBED
    },
    Load {
        name: "flood",
        about: "A slow port, and traffic that matches no flow",
        port: 0.05,
        matched: false,
        ..PLAIN
    },
    Load {
        name: "prefixes",
        about: "Plain, beside 12 lengths of IPv4 prefix and 6 of IPv6",
        idle: prefixes,
        ..PLAIN
    },
    Load {
        name: "shapes",
        about: "Plain, beside 16 lengths of source prefix by 16 of destination",
        idle: shapes,
        ..PLAIN
    },
];

fn prefixes() -> Vec<Value> {
    let ipv4 = (0..12).map(|n| format!("10.{n}.0.0/{}", 19 + n));
    let ipv6 = (0..6).map(|n| format!("2001:db8:{}00::/{}", n + 1, 44 + 4 * n));
    Vec::from_iter(ipv4.chain(ipv6).map(|net| json!({"dst_ip": net})))
}

fn shapes() -> Vec<Value> {
    let net = |first: u32, n: u32| format!("{first}.{}.0.0/{}", 16 + n, 16 + n);
    let shape = |n: u32| json!({"src_ip": net(172, n / 16), "dst_ip": net(10, n % 16)});
    (0..256).map(shape).collect()
}

impl Load {
    /// In bit/s, on a port of `rate`.
    pub fn ceiling(&self, flow: u32, rate: u64) -> Option<u64> {
        Some(rate.min(self.part(flow, rate as f64 * self.ceilings?)))
    }

    /// The flows of a port `out` of `rate` bit/s, as a config has them.
    pub fn flows(&self, rate: u64) -> Vec<Value> {
        let elsewhere = if self.matched { 0 } else { 1 << 16 };
        let busy = (0..self.flows).map(|number| {
            let mut flow = json!({
                "name": format!("f{number}"),
                "port": "out",
                "rate": self.part(number, rate as f64 * self.reserved).max(LEAST_RATE),
                "match": {"dst_ip": traffic::address(elsewhere + number)},
            });
            if let Some(ceiling) = self.ceiling(number, rate) {
                (flow["ceiling"], flow["aqm"]) = (ceiling.into(), true.into());
            }
            flow
        });
        let idle = (self.idle)().into_iter().enumerate().map(|(number, matched)| {
            json!({"name": format!("idle{number}"), "port": "out", "rate": IDLE_RATE, "match": matched})
        });
        busy.chain(idle).collect()
    }

    /// A flow's part of `total`, by its plan.
    fn part(&self, flow: u32, total: f64) -> u64 {
        let mean = PLANS.iter().sum::<f64>() / PLANS.len() as f64;
        (total * PLANS[flow as usize % PLANS.len()] / mean / f64::from(self.flows)) as u64
    }
}
