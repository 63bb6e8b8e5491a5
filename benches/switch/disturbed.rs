//! What the control plane costs a worker, at 65,536 flows.

use std::time::{Duration, Instant};

use anyhow::Result;
use shiftplane_benches::median;

use crate::process::{Forwarder, TURN, take_turns};
use crate::shiftplane::{Rpc, Setup, Shiftplane};
use crate::{Bench, SCHEDULERS, looping, traffic};

const FLOWS: u32 = 65_536;
const BETWEEN_CHANGES: Duration = Duration::from_millis(1);

fn start(bench: &Bench) -> Result<Shiftplane> {
    let devices = [
        &looping::device_of(bench, &traffic::frames(FLOWS))?,
        looping::NULL_PORT,
    ];
    Shiftplane::start(bench, Setup::new(SCHEDULERS[0], devices, FLOWS))
}

/// A flow is added, has its rate changed, and is removed, over and over.
pub fn by_changes(bench: &Bench) -> Result<String> {
    let mut switch = start(bench)?;
    switch.process().resume()?;
    let rpc = switch.rpc.clone();
    let (mut changes, mut spent) = (0, Duration::ZERO);
    let mut churn = || {
        let (start, mut due) = (Instant::now(), Duration::ZERO);
        while start.elapsed() < TURN {
            let number = FLOWS + changes / 3 % 512;
            let target = format!("/v1/flows/f{number}");
            match changes % 3 {
                0 => rpc.call("PUT", &target, &traffic::flow(number, 1_000_000))?,
                1 => rpc.call("PUT", &target, &traffic::flow(number, 2_000_000))?,
                _ => rpc.call("DELETE", &target, "")?,
            };
            (changes, due) = (changes + 1, due + BETWEEN_CHANGES);
            std::thread::sleep(due.saturating_sub(start.elapsed()));
        }
        spent += start.elapsed();
        Ok(())
    };
    let pair = |_| Ok(switch.mpps_during(&mut churn)? / switch.mpps()?);
    let ratios = (0..5 * bench.rounds).map(pair).collect::<Result<_>>()?;
    Ok(format!(
        "{:.0} changes a second cost {:.1}%",
        f64::from(changes) / spent.as_secs_f64(),
        100.0 * (1.0 - median(ratios))
    ))
}

/// Watching outlasts its last request, so a watched switch takes turns with an unwatched one.
/// Halfway they trade parts, since two processes never run at quite the same speed.
pub fn by_watchers(bench: &Bench) -> Result<String> {
    const WATCHING_LINGERS: Duration = Duration::from_secs(12);
    let switches = [start(bench)?, start(bench)?];
    let rpcs = [0, 1].map(|place| switches[place].rpc.clone());
    let mut subjects = switches.map(|switch| Box::new(switch) as Box<dyn Forwarder>);
    let mut halves = Vec::new();
    for watched in [0, 1] {
        let mut ratios = Vec::new();
        for _ in 0..5 * bench.rounds {
            let mpps = take_turns(&mut subjects, 1, |place, subject| match place == watched {
                true => subject.mpps_during(&mut || watch(&rpcs[place])),
                false => subject.mpps(),
            })?;
            ratios.push(mpps[watched] / mpps[1 - watched]);
        }
        halves.push(median(ratios));
        if watched == 0 {
            std::thread::sleep(WATCHING_LINGERS);
        }
    }
    let ratio = (halves[0] * halves[1]).sqrt();
    Ok(format!("watching costs {:.1}%", 100.0 * (1.0 - ratio)))
}

/// One turn of `top` and the dashboard, which really ask once a second. Prometheus reads
/// 1,000 flows every 15 s, and the turn has its share of those.
fn watch(rpc: &Rpc) -> Result<()> {
    let start = Instant::now();
    rpc.call("GET", "/v1/top?sort=rate&limit=50", "")?;
    rpc.call("GET", "/v1/top?sort=rate&limit=25", "")?;
    rpc.call("GET", "/metrics?flows=20", "")?;
    std::thread::sleep(TURN.saturating_sub(start.elapsed()));
    Ok(())
}
