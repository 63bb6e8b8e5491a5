//! What a million flows cost a worker: memory, and the longest pause while they are admitted.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use shiftplane_benches::host;
use shiftplane_runtime::Packet;
use shiftplane_sched::{Bytes, Discipline, FlowId, Link, Nanos, Rate};
use shiftplane_switch::{Action, Classifier, Egress, FlowTerms, PortSpec, Reply, Rule};

const FLOWS: u32 = Link::MAX_FLOWS;
/// A step's time is the least of these runs, which leaves out the machine's own interruptions.
const RUNS: usize = 3;

#[derive(Parser)]
struct Options {
    /// Be the fresh process whose memory is measured
    #[arg(long, hide = true)]
    weigh: Option<Discipline>,
    /// Give its flows a ceiling and aqm
    #[arg(long, hide = true)]
    subscribers: bool,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(discipline) = options.weigh {
        return weigh(discipline, options.subscribers);
    }
    for discipline in [Discipline::TimeShift, Discipline::Fmcf] {
        for kind in [None, Some("--subscribers")] {
            let mut weigher = std::process::Command::new(std::env::current_exe()?);
            let weighed = weigher.args(["--weigh", discipline.name()]).args(kind);
            ensure!(weighed.status()?.success(), "the weighed process failed");
        }
        let mut steps = vec![Duration::MAX; FLOWS as usize];
        for _ in 0..RUNS {
            time_admissions(discipline, &mut steps)?;
        }
        let longest = steps.iter().max().context("no steps")?;
        println!("{discipline}: the longest admission pauses the worker for {longest:?}");
    }
    Ok(())
}

fn port(discipline: Discipline) -> Egress<Packet> {
    Egress::new(PortSpec {
        discipline,
        max_flows: FLOWS,
        ..PortSpec::new(Rate::MAX)
    })
}

fn admission(flow: FlowId, is_subscriber: bool) -> Action {
    let rate = Rate(10_000 << (flow.0 % 8));
    Action::Admit {
        flow,
        terms: FlowTerms {
            ceiling: is_subscriber.then_some(Rate(10 * rate.0)),
            managed_above: is_subscriber.then_some(Bytes(3_000)),
            ..FlowTerms::new(rate)
        },
        delays: None,
    }
}

fn classify(classifier: &mut Classifier, flow: FlowId) {
    let rule = Rule {
        src_ip: Some(std::net::IpAddr::from([192, 0, 2, 1]).into()),
        dst_ip: Some(std::net::IpAddr::from(Ipv4Addr::from_bits(flow.0)).into()),
        proto: Some(17),
        src_port: Some(1_024..=1_024),
        dst_port: Some(5_004..=5_004),
        ..Rule::default()
    };
    // Names are the ledger's, and the classifier only points to them.
    thread_local!(static NAME: std::sync::Arc<str> = "flow".into());
    classifier.insert(flow, NAME.with(Clone::clone), 0, &[rule]);
}

fn weigh(discipline: Discipline, subscribers: bool) -> Result<()> {
    let resident = || -> Result<u64> {
        let kilobytes = host::proc_field("/proc/self/status", "VmRSS").context("no VmRSS")?;
        Ok((kilobytes.parse::<u64>()? << 10) / u64::from(FLOWS))
    };
    let before = resident()?;
    let mut egress = port(discipline);
    for flow in (1..=FLOWS).map(FlowId) {
        egress.apply(admission(flow, subscribers), Nanos::ZERO);
    }
    let with_port = resident()?;
    let mut classifier = Classifier::default();
    (1..=FLOWS).for_each(|flow| classify(&mut classifier, FlowId(flow)));
    let kind = if subscribers {
        "with a ceiling and aqm"
    } else {
        "plain"
    };
    println!(
        "{discipline}, {kind}: {} bytes a flow in the port, and {} in the classifier",
        with_port - before,
        resident()? - with_port
    );
    std::hint::black_box((egress, classifier));
    Ok(())
}

/// Admits each flow as the control thread does, and lowers `steps` to the worker's part of each.
fn time_admissions(discipline: Discipline, steps: &mut [Duration]) -> Result<()> {
    let mut egress = port(discipline);
    let mut spare = Box::<Classifier>::default();
    for (flow, step) in (1..).map(FlowId).zip(steps) {
        classify(&mut spare, flow);
        let start = Instant::now();
        egress.apply(admission(flow, false), Nanos::ZERO);
        let reply = egress.apply(Action::SwapClassifier(spare), Nanos::ZERO);
        *step = start.elapsed().min(*step);
        let Reply::Classifier(former) = reply else {
            bail!("a swap is answered with the old classifier");
        };
        spare = former;
        classify(&mut spare, flow);
    }
    Ok(())
}
