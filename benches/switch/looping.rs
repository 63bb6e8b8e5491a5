//! A capture that loops without pause, into a null port.

use anyhow::Result;

use crate::process::{Forwarder, take_turns};
use crate::shiftplane::{Setup, Shiftplane};
use crate::{Bench, SCHEDULERS, traffic};

pub const NULL_PORT: &str = "net_null1,no-rx=1";
const FLOWS: u32 = 4_096;

/// Writes a capture, and gives the argument that makes it a receive queue.
fn queue(bench: &Bench, frames: &[Vec<u8>]) -> Result<String> {
    let path = bench.folder.path().join(format!("{}.pcap", frames.len()));
    traffic::write_capture(&path, frames)?;
    Ok(format!("rx_pcap={}", path.display()))
}

pub fn device_of(bench: &Bench, frames: &[Vec<u8>]) -> Result<String> {
    Ok(format!("net_pcap0,{},infinite_rx=1", queue(bench, frames)?))
}

/// Each worker reads a queue. The port's owner takes a burst from its own and one from the ring in
/// each poll, so half of its frames have crossed cores.
pub fn handed_off(bench: &Bench) -> Result<String> {
    let frames = traffic::frames(FLOWS);
    let alone = device_of(bench, &frames)?;
    let shared = format!("{alone},{}", queue(bench, &frames)?);
    let mut subjects: Vec<Box<dyn Forwarder>> = Vec::new();
    for (input, two_workers) in [(&alone, false), (&shared, true)] {
        let setup = Setup {
            two_workers,
            ..Setup::new(SCHEDULERS[0], [input, NULL_PORT], FLOWS)
        };
        subjects.push(Box::new(Shiftplane::start(bench, setup)?));
    }
    let mpps = take_turns(&mut subjects, bench.rounds, |_, subject| subject.mpps())?;
    Ok(format!(
        "the owner spends {:.1} ns on a frame that it received, and {:.1} on one handed to it",
        1e3 / mpps[0],
        2e3 / mpps[1] - 1e3 / mpps[0]
    ))
}
