//! Subjects that take turns on one CPU, so that a noisy spell falls on all alike.

use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::Result;
use rustix::process::{Pid, Signal, kill_process};
use shiftplane_benches::median;

const WARM_UP: Duration = Duration::from_millis(100);
pub const TURN: Duration = Duration::from_millis(300);

/// A child that ends when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn pause(&self) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.0), Signal::STOP)?)
    }

    pub fn resume(&self) -> Result<()> {
        kill_process(Pid::from_child(&self.0), Signal::CONT)?;
        std::thread::sleep(WARM_UP);
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub trait Forwarder {
    fn process(&self) -> &Process;

    /// The frames that it has sent or dropped.
    fn handled(&mut self) -> Result<u64>;

    /// The millions of frames a second that it handles during `meanwhile`.
    fn mpps_during(&mut self, meanwhile: &mut dyn FnMut() -> Result<()>) -> Result<f64> {
        let (before, start) = (self.handled()?, Instant::now());
        meanwhile()?;
        Ok((self.handled()? - before) as f64 / start.elapsed().as_secs_f64() / 1e6)
    }

    fn mpps(&mut self) -> Result<f64> {
        self.mpps_during(&mut || {
            std::thread::sleep(TURN);
            Ok(())
        })
    }
}

/// Each paused subject's median figure. `measure` is also given the subject's place.
pub fn take_turns(
    subjects: &mut [Box<dyn Forwarder>],
    rounds: u32,
    mut measure: impl FnMut(usize, &mut dyn Forwarder) -> Result<f64>,
) -> Result<Vec<f64>> {
    let mut figures = vec![Vec::new(); subjects.len()];
    for _ in 0..rounds {
        for (place, subject) in subjects.iter_mut().enumerate() {
            subject.process().resume()?;
            figures[place].push(measure(place, subject.as_mut())?);
            subject.process().pause()?;
        }
    }
    Ok(figures.into_iter().map(median).collect())
}

/// Words the rates of testpmd and then of each scheduler.
pub fn against_testpmd(mpps: &[f64]) -> String {
    let ours = crate::SCHEDULERS.iter().zip(&mpps[1..]);
    let ours = ours.map(|(name, own)| format!(", {name} {own:.2} ({:.2}x)", own / mpps[0]));
    format!("testpmd {:.2} Mpps{}", mpps[0], String::from_iter(ours))
}
