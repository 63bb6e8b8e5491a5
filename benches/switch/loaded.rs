//! Runs a load on testpmd and on each scheduler.

use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use shiftplane_benches::median;

use crate::loads::Load;
use crate::looping::{NULL_PORT, device_of};
use crate::process::{Forwarder, TURN};
use crate::shiftplane::Shiftplane;
use crate::testpmd::Testpmd;
use crate::{Bench, SCHEDULERS, traffic};

/// What a port charges on top of each frame.
const OVERHEAD: usize = 24;

/// A load on a port of one rate.
struct Offer<'a> {
    load: &'a Load,
    /// In bit/s.
    rate: u64,
    /// By flow, the charged bits that it gets for each frame of the capture.
    bits_per_frame: Vec<f64>,
}

pub fn beside_testpmd(bench: &Bench, load: &Load) -> Result<String> {
    let frames = traffic::frames_of(load.flows, load.connections, load.lengths);
    let devices = [&device_of(bench, &frames)?, NULL_PORT];
    let mut testpmd = Testpmd::start(bench, devices, frames.len() as u32)?;
    let first = (0..3).map(|_| turn(&mut testpmd, Forwarder::mpps));
    let offer = Offer::new(load, median(first.collect::<Result<_>>()?));

    let start = |scheduler| Shiftplane::start_with(bench, &offer.config(bench, scheduler, devices));
    let mut switches = SCHEDULERS
        .map(start)
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    let (mut peer, mut figures) = (Vec::new(), SCHEDULERS.map(|_| Vec::new()));
    for _ in 0..bench.rounds {
        peer.push(turn(&mut testpmd, Forwarder::mpps)?);
        for (switch, figures) in switches.iter_mut().zip(&mut figures) {
            figures.push(turn(switch, |switch| offer.measure(switch))?);
        }
    }
    let peer = median(peer);
    let ours = SCHEDULERS.iter().zip(figures).map(|(name, figures)| {
        let (mpps, full) = figures.into_iter().unzip();
        let (mpps, percent) = (median(mpps), 100.0 * median(full));
        format!(
            ", {name} {mpps:.2} ({:.2}x, port {percent:.0}% full)",
            mpps / peer
        )
    });
    Ok(format!("testpmd {peer:.2} Mpps{}", String::from_iter(ours)))
}

fn turn<S: Forwarder, T>(subject: &mut S, measure: impl FnOnce(&mut S) -> Result<T>) -> Result<T> {
    subject.process().resume()?;
    let figure = measure(subject)?;
    subject.process().pause()?;
    Ok(figure)
}

impl<'a> Offer<'a> {
    fn new(load: &'a Load, testpmd_mpps: f64) -> Self {
        let connections = usize::from(load.connections);
        let frames = load.flows as usize * connections;
        let lengths = Vec::from_iter(load.lengths.iter().cycle().take(frames));
        let bits = |own: &[&usize]| {
            own.iter()
                .map(|&length| 8 * (length + OVERHEAD))
                .sum::<usize>()
        };
        let bits_per_frame = Vec::from_iter(
            (lengths.chunks(connections)).map(|own| bits(own) as f64 / frames as f64),
        );
        let mean_bits: f64 = bits_per_frame.iter().sum();
        Self {
            load,
            rate: (load.port * testpmd_mpps * 1e6 * mean_bits) as u64,
            bits_per_frame,
        }
    }

    fn config(&self, bench: &Bench, scheduler: &str, [input, output]: [&str; 2]) -> String {
        let config = json!({
            "control": {"socket": "rpc"},
            "dpdk": {"cores": [bench.worker_cpu.parse::<u32>().ok()]},
            "ports": [
                {"name": "in", "device": input, "rate": "400Gbit", "peer": "out"},
                {
                    "name": "out", "device": output, "rate": self.rate,
                    "scheduler": scheduler, "max_flows": 2 * self.load.flows,
                },
            ],
            "flows": self.load.flows(self.rate),
        });
        config.to_string()
    }

    /// The Mpps that the worker handles, and the share that the port sends of what it could.
    fn measure(&self, switch: &mut Shiftplane) -> Result<(f64, f64)> {
        let read = || -> Result<_> {
            let list: Value = serde_json::from_str(&switch.rpc.call("GET", "/v1/ports", "")?)?;
            let count = |port: usize, key| {
                list["ports"][port]["stats"][key]
                    .as_f64()
                    .context("no count")
            };
            Ok((
                Instant::now(),
                count(0, "rx_packets")?,
                count(1, "tx_charged_bytes")?,
            ))
        };
        let before = read()?;
        std::thread::sleep(TURN);
        let after = read()?;
        switch.checked_port(self.load.matched)?;
        let seconds = (after.0 - before.0).as_secs_f64();
        let (handled, sent) = (
            (after.1 - before.1) / seconds,
            8.0 * (after.2 - before.2) / seconds,
        );
        let allowed = (0..).zip(&self.bits_per_frame).map(|(flow, bits)| {
            let ceiling = self.load.ceiling(flow, self.rate).unwrap_or(self.rate);
            (handled * bits).min(ceiling as f64)
        });
        Ok((
            handled / 1e6,
            sent / allowed.sum::<f64>().min(self.rate as f64),
        ))
    }
}
