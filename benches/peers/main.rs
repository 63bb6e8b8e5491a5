//! Time-Shift and FMCF beside DPDK's rte_sched, on real mbufs.

mod peer;
mod plot;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bytemuck::TransparentWrapper;
use clap::{Parser, ValueEnum};
use dpdk::{Eal, Mempool, PoolSetup};
use peer::Peer;
use serde::Serialize;
use shiftplane_benches::closed_loop::{ClosedLoop, Port};
use shiftplane_benches::workload::{Case, Workload};
use shiftplane_benches::{host, median};
use shiftplane_runtime::Packet;
use shiftplane_sched::Discipline;

const FLOWS: [u32; 4] = [16, 1_024, 65_536, MILLION];
const MILLION: u32 = 1 << 20;
const SUBJECTS: [&str; 3] = ["rte_sched", "time-shift", "fmcf"];

#[derive(Parser)]
struct Options {
    /// Shorter runs, and no million flows
    #[arg(long)]
    quick: bool,
    /// Write the results here
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw the results here, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Only this case
    #[arg(long)]
    case: Option<Case>,
    /// Only this many flows
    #[arg(long)]
    flows: Option<u32>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Serialize)]
struct Row {
    subject: &'static str,
    case: String,
    flows: u32,
    ns_per_packet: f64,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let wanted = |&flows: &u32| {
        options
            .flows
            .map_or(!options.quick || flows < MILLION, |only| only == flows)
    };
    let sizes: Vec<_> = FLOWS.into_iter().filter(wanted).collect();
    let has_million = sizes.contains(&MILLION);
    let (eal, huge) = host::start_dpdk(&host::cpus()[1], if has_million { 14_500 } else { 2_600 })?;
    // No payload is read, so the million's twelve million buffers need hold only small frames.
    let pool = |flows: u32, frame_room| {
        let buffers = SUBJECTS.len() as u32 * (4 * flows + 1_024);
        Mempool::new(PoolSetup {
            buffers,
            frame_room,
            node: None,
            dma: false,
        })
    };
    let pools = [
        Some(pool(65_536, 2_048)?),
        has_million.then(|| pool(MILLION, 64)).transpose()?,
    ];

    println!(
        "ns a packet, and times as fast as rte_sched; DPDK's memory is on {} pages",
        if huge { "huge" } else { "small" }
    );
    println!(
        "{:10} {:>8} {:>10} {:>17} {:>17}",
        "case", "flows", SUBJECTS[0], SUBJECTS[1], SUBJECTS[2]
    );
    let mut rows = Vec::new();
    for &case in Case::value_variants()
        .iter()
        .filter(|&&case| options.case.is_none_or(|only| only == case))
    {
        for &flows in sizes
            .iter()
            .filter(|&&flows| flows < MILLION || case != Case::Imix)
        {
            let pool = pools[usize::from(flows == MILLION)].context("no pool")?;
            let times = compare(&eal, pool, &Workload::new(case, flows), options.quick)?;
            let [peer, time_shift, fmcf] = times;
            let ours = |time: f64| format!("{time:10.1} {:5.2}x", peer / time);
            println!(
                "{:10} {flows:8} {peer:10.1} {} {}",
                case.name(),
                ours(time_shift),
                ours(fmcf)
            );
            rows.extend(
                SUBJECTS
                    .into_iter()
                    .zip(times)
                    .map(|(subject, ns_per_packet)| Row {
                        subject,
                        case: case.name(),
                        flows,
                        ns_per_packet,
                    }),
            );
        }
    }
    summarise(&rows);
    if let Some(path) = options.plot {
        let path = host::from_invocation(&path);
        plot::draw(&rows, &path).with_context(|| format!("cannot write {}", path.display()))?;
    }
    if let Some(path) = options.json {
        let path = host::from_invocation(&path);
        std::fs::write(&path, serde_json::to_string_pretty(&rows)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// Each subject's median round. They take turns, so that a noisy spell falls on all alike.
fn compare(eal: &Eal, pool: Mempool, workload: &Workload, quick: bool) -> Result<[f64; 3]> {
    let frame = |len| {
        Packet::wrap(
            pool.frame(&[0; 1_514][..len])
                .expect("the pool covers every backlog"),
        )
    };
    let mut peer = ClosedLoop::new(Peer::new(eal, workload)?, workload, frame);
    let mut ours = [Discipline::TimeShift, Discipline::Fmcf]
        .map(|discipline| ClosedLoop::new(Port::new(discipline, workload), workload, frame));
    let mut round = |packets: usize| {
        std::array::from_fn::<_, 3, _>(|subject| {
            let start = Instant::now();
            match subject.checked_sub(1) {
                None => peer.run(packets),
                Some(own) => ours[own].run(packets),
            }
            start.elapsed().as_nanos() as f64 / packets as f64
        })
    };
    round((3 * workload.backlog.len()).max(1 << 18));
    let rounds: Vec<_> = (0..if quick { 5 } else { 11 })
        .map(|_| round(1 << 19))
        .collect();

    ensure!(peer.subject.dropped == 0, "rte_sched's queues overflowed");
    for stats in ours.map(|mut own| own.subject.stats()) {
        let faults = stats.late + stats.late_stalled + stats.late_overloaded + stats.drops.total();
        ensure!(faults == 0, "the port broke its promise: {stats:?}");
    }
    Ok(std::array::from_fn(|subject| {
        median(rounds.iter().map(|round| round[subject]).collect())
    }))
}

fn summarise(rows: &[Row]) {
    let counted = |point: &&[Row]| {
        point[0].flows < MILLION && matches!(&*point[0].case, "sparse" | "saturated")
    };
    for (subject, name) in SUBJECTS.iter().enumerate().skip(1) {
        let points = rows.chunks(SUBJECTS.len()).filter(counted);
        let ratios: Vec<_> = points
            .map(|point| point[0].ns_per_packet / point[subject].ns_per_packet)
            .collect();
        if let Some(least) = ratios.iter().copied().reduce(f64::min) {
            let mean = ratios
                .iter()
                .product::<f64>()
                .powf(1.0 / ratios.len() as f64);
            println!(
                "{name}: geometric mean {mean:.2}x, least {least:.2}x (sparse and saturated, to 65,536 flows)"
            );
        }
    }
}
