//! A capture that loops without pause, into a null port.

use anyhow::Result;
use shiftplane_benches::median;

use crate::process::{Forwarder, against_testpmd, take_turns};
use crate::shiftplane::{Setup, Shiftplane};
use crate::testpmd::Testpmd;
use crate::{Bench, SCHEDULERS, traffic};

pub const NULL_PORT: &str = "net_null1,no-rx=1";
const FLOWS: u32 = 4_096;
const CHARGED_BITS: f64 = (60.0 + 24.0) * 8.0;

/// Writes a capture, and gives the argument that makes it a receive queue.
fn queue(bench: &Bench, flows: u32, lengths: &[usize]) -> Result<String> {
    let path = bench.folder.path().join(format!("{flows}.pcap"));
    traffic::write_capture(&path, &traffic::frames(flows, lengths))?;
    Ok(format!("rx_pcap={}", path.display()))
}

pub fn device(bench: &Bench, flows: u32, lengths: &[usize]) -> Result<String> {
    Ok(format!(
        "net_pcap0,{},infinite_rx=1",
        queue(bench, flows, lengths)?
    ))
}

pub fn beside_testpmd(bench: &Bench, flows: u32, lengths: &[usize]) -> Result<String> {
    let devices = [&device(bench, flows, lengths)?, NULL_PORT];
    let mut subjects: Vec<Box<dyn Forwarder>> =
        vec![Box::new(Testpmd::start(bench, devices, flows)?)];
    for scheduler in SCHEDULERS {
        let setup = Setup::new(scheduler, devices, flows);
        subjects.push(Box::new(Shiftplane::start(bench, setup)?));
    }
    let mpps = take_turns(&mut subjects, bench.rounds, |_, subject| subject.mpps())?;
    Ok(against_testpmd(&mpps))
}

/// The capture comes as fast as the worker takes it, so the port's rate is moved to half of that.
pub fn overloaded(bench: &Bench) -> Result<String> {
    let devices = [&device(bench, FLOWS, &[60])?, NULL_PORT];
    let mut subjects: Vec<Box<dyn Forwarder>> =
        vec![Box::new(Testpmd::start(bench, devices, FLOWS)?)];
    let mut shares = Vec::new();
    for scheduler in SCHEDULERS {
        let setup = Setup {
            reserved: 500_000_000,
            ..Setup::new(scheduler, devices, FLOWS)
        };
        let mut switch = Shiftplane::start(bench, setup)?;
        switch.process().resume()?;
        let mut wanted = 2.0;
        for _ in 0..6 {
            let rate = format!(r#"{{"rate": "{:.0}Mbit"}}"#, wanted * CHARGED_BITS);
            switch.rpc.call("PATCH", "/v1/ports/out", &rate)?;
            let handled = median(vec![switch.mpps()?, switch.mpps()?, switch.mpps()?]);
            wanted = ((wanted + handled / 2.0) / 2.0).max(1.0);
        }
        let before = switch.counts()?;
        switch.mpps()?;
        let after = switch.counts()?;
        let (sent, dropped) = (after.0 - before.0, after.1 - before.1);
        shares.push(format!(
            "{:.0}%",
            100.0 * sent as f64 / (sent + dropped) as f64
        ));
        switch.process().pause()?;
        subjects.push(Box::new(switch));
    }
    let mpps = take_turns(&mut subjects, bench.rounds, |_, subject| subject.mpps())?;
    let shares = shares.join(" and ");
    Ok(format!("{}; they sent {shares}", against_testpmd(&mpps)))
}

/// Each worker reads a queue. The port's owner takes a burst from its own and one from the ring in
/// each poll, so half of its frames have crossed cores.
pub fn handed_off(bench: &Bench) -> Result<String> {
    let alone = device(bench, FLOWS, &[60])?;
    let shared = format!("{alone},{}", queue(bench, FLOWS, &[60])?);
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
