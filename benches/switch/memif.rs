//! Traffic from another core, over memif and back.

use anyhow::{Result, ensure};

use crate::generator::{Cables, FLOWS, Generator};
use crate::process::{Forwarder, TURN, against_testpmd, take_turns};
use crate::shiftplane::{Setup, Shiftplane};
use crate::testpmd::Testpmd;
use crate::{Bench, SCHEDULERS};

/// Above what the generator can send.
const FLOOD_MPPS: f64 = 100.0;
const HALVINGS: u32 = 6;

type Subjects = (Vec<Box<dyn Forwarder>>, Vec<Cables>);

fn start(bench: &Bench, generator: &mut Generator, ring_bits: u32) -> Result<Subjects> {
    let cables = (0..=SCHEDULERS.len()).map(|_| generator.cables(ring_bits));
    let cables = cables.collect::<Result<Vec<_>>>()?;
    let devices = |place: usize| cables[place].devices.each_ref().map(String::as_str);
    let mut subjects: Vec<Box<dyn Forwarder>> =
        vec![Box::new(Testpmd::start(bench, devices(0), 0)?)];
    for (scheduler, place) in SCHEDULERS.into_iter().zip(1..) {
        let setup = Setup::new(scheduler, devices(place), FLOWS);
        subjects.push(Box::new(Shiftplane::start(bench, setup)?));
    }
    Ok((subjects, cables))
}

fn flood(generator: &Generator, cables: &mut Cables) -> f64 {
    let trial = generator.offer(cables, FLOOD_MPPS, TURN);
    trial.received as f64 / TURN.as_secs_f64() / 1e6
}

pub fn flooded(bench: &Bench, generator: &mut Generator) -> Result<String> {
    let (mut subjects, mut cables) = start(bench, generator, 10)?;
    let mpps = take_turns(&mut subjects, bench.rounds, |place, _| {
        Ok(flood(generator, &mut cables[place]))
    })?;
    ensure!(mpps.iter().all(|&rate| rate > 0.0), "nothing came back");
    Ok(against_testpmd(&mpps))
}

/// RFC 2544's binary search, below the flooded rate, on memif's largest rings.
pub fn zero_loss(bench: &Bench, generator: &mut Generator) -> Result<String> {
    let (mut subjects, mut cables) = start(bench, generator, 14)?;
    let flooded = take_turns(&mut subjects, 3, |place, _| {
        Ok(flood(generator, &mut cables[place]))
    })?;
    let mut brackets = Vec::from_iter(flooded.iter().map(|&most| (0.0, most)));
    let mut best = vec![0.0; subjects.len()];
    take_turns(&mut subjects, HALVINGS, |place, _| {
        let (passed, failed) = &mut brackets[place];
        let mpps = f64::midpoint(*passed, *failed);
        let trial = generator.offer(&mut cables[place], mpps, bench.trial);
        if trial.received == trial.offered {
            *passed = mpps;
            best[place] = trial.offered as f64 / bench.trial.as_secs_f64() / 1e6;
        } else {
            *failed = mpps;
        }
        Ok(mpps)
    })?;
    Ok(against_testpmd(&best))
}
