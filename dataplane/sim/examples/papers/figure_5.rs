//! Pan and Yang's experiment on the network of their Figure 4.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::Discipline::{self, Drr, Fmcf, Mcf, Wfq};
use shiftplane_sched::{Bytes, FlowId, Nanos, Rate};
use shiftplane_sim::{Crossing, Hop, Pattern, Plan, RouteId, Sizes, Source};

use crate::rig::{MILLISECOND, Page, SECOND, cell_port, delay, run};

const PACKET: u32 = 210;
const MEASURED: usize = 11;
const DISCIPLINES: [(Discipline, f64); 6] = [
    (Mcf, 0.1),
    (Fmcf, 0.1),
    (Fmcf, 0.5),
    (Fmcf, 1.0),
    (Wfq, 0.1),
    (Drr, 0.1),
];

/// One flow's delay in milliseconds.
#[derive(Clone, Copy)]
struct Delay {
    mean: f64,
    max: f64,
}

/// Each flow's nodes, and its reserved and its actual kbit/s.
fn flows() -> Vec<(&'static str, u64, u64)> {
    let measured = (5..=105)
        .step_by(10)
        .map(|rate| ("N0 N1 N2 N3 N4 N5 N6", rate, rate));
    let greedy = [
        "M0 N1 N2 N3 N4 N5 M3",
        "M0 N1 N2 N3 N4 M2",
        "M3 N5 N4 N3 N2 M1",
    ];
    measured
        .chain(greedy.map(|nodes| (nodes, 10, 100)))
        .collect()
}

/// A link's rate and delay. The two that touch N3 are faster and longer.
fn link(ends: [&str; 2]) -> (u64, Nanos) {
    if ends.contains(&"N3") {
        (1_000_000, Nanos(2 * MILLISECOND))
    } else {
        (700_000, Nanos(MILLISECOND))
    }
}

/// With no seed every flow starts at zero, and else at random within its first period.
fn delays(discipline: Discipline, granularity: f64, seed: Option<u64>) -> Vec<Delay> {
    let (mut plan, mut links) = (Plan::default(), Vec::<([&str; 2], Vec<u64>)>::new());
    let mut random = seed.map(ChaCha8Rng::seed_from_u64);
    for (route, (nodes, reserved, actual)) in (0..).map(RouteId).zip(flows()) {
        let nodes: Vec<_> = nodes.split(' ').collect();
        let hops = nodes.windows(2).map(|pair| {
            let ends = [pair[0], pair[1]];
            let port = links
                .iter()
                .position(|(known, _)| *known == ends)
                .unwrap_or_else(|| {
                    links.push((ends, Vec::new()));
                    links.len() - 1
                });
            links[port].1.push(reserved * 1_000);
            let crossing = Crossing {
                propagation: link(ends).1,
                ..Crossing::default()
            };
            Hop {
                port,
                flow: FlowId(links[port].1.len() as u32),
                crossing,
            }
        });
        plan.routes.push(hops.collect());
        let period = u64::from(PACKET) * 8 * MILLISECOND / actual;
        plan.sources.push(Source {
            route,
            pattern: Pattern::Constant {
                rate: Rate(actual * 1_000),
            },
            sizes: Sizes::Between(Bytes(PACKET), Bytes(PACKET)),
            start: Nanos(
                random
                    .as_mut()
                    .map_or(0, |random| random.random_range(0..period)),
            ),
            stop: Nanos(100 * SECOND),
        });
    }
    for (ends, rates) in links {
        let mut port = cell_port(discipline, link(ends).0, PACKET, &rates);
        port.spec.granularity = granularity;
        plan.ports.push(port);
    }
    let fates = run(plan, []);
    assert!(fates.iter().all(|fate| !fate.late));
    let of_flow = |flow| {
        let own = fates.iter().filter(|fate| fate.route.index() == flow);
        let own: Vec<_> = own.map(|fate| delay(fate) as f64 / 1e6).collect();
        Delay {
            mean: own.iter().sum::<f64>() / own.len() as f64,
            max: own.into_iter().fold(0.0, f64::max),
        }
    };
    (0..MEASURED).map(of_flow).collect()
}

pub fn reproduce(page: &mut Page) {
    page.text(
        "### Figure 5

Eleven constant flows of 5 to 105 kbit/s cross six links of 700 kbit/s and 1 Mbit/s. Three more reserve
10 kbit/s each and send 100. The paper gives no packet length, start times, duration or DRR quantum. We
use 210-byte packets, start every flow at zero, run for 100 s, and keep our usual quantum. Each cell is
the mean and the longest delay from end to end, in milliseconds.",
    );
    let under_all =
        |seed| DISCIPLINES.map(|(discipline, granularity)| delays(discipline, granularity, seed));
    let results = under_all(None);
    let rows = flows()
        .into_iter()
        .take(MEASURED)
        .enumerate()
        .map(|(flow, (_, rate, _))| {
            let cells = results
                .iter()
                .map(|delays| format!(" | {:.0} / {:.0}", delays[flow].mean, delays[flow].max));
            format!("{rate}{}", cells.collect::<String>())
        });
    page.table(
        "kbit/s | MCF | FMCF, g = 0.1 | FMCF, g = 0.5 | FMCF, g = 1 | WFQ | DRR",
        rows,
    );
    page.text(
        "The paper plots its results and states them in words, so words are what we compare. Flows that start
together collide again and again, so the last column repeats the run with seeded random starts.",
    );
    let rows = findings(&results)
        .into_iter()
        .zip(findings(&under_all(Some(1))));
    let rows =
        rows.map(|((claim, together), (_, apart))| format!("{claim} | {together} | {apart}"));
    page.table(
        "The paper finds | Our mean delays, starting together | Starting at random",
        rows,
    );
    explain(page, &results);
}

fn explain(page: &mut Page, [mcf, _, _, _, wfq, drr]: &[Vec<Delay>; 6]) {
    assert!(mcf[0].mean < wfq[0].mean && mcf[MEASURED - 1].mean > wfq[MEASURED - 1].mean);
    assert!(drr[0].mean > 1.5 * drr[1].mean && drr[MEASURED - 1].mean > mcf[MEASURED - 1].mean);
    page.text(
        "Three findings do not carry over in full.

- **MCF beats WFQ only for the slowest flow.** Both keep the link busy, so what one flow gains another
  loses. WFQ orders packets by L/R, which puts a slow flow last. MCF orders them by credit in bytes,
  which moves a few milliseconds onto each fast flow. We cannot tell whether the paper's WFQ or its
  unstated settings account for its wider margin.
- **A larger g changes little.** The paper's FMCF takes any flow from a hole g wide. Ours keeps each class
  of rates in holes of its own, at most 0.4·g wide, so it strays less from MCF.
- **DRR is flat except at 5 kbit/s.** Our quantum is in proportion to the rate. That flow's is 0.7 of a
  packet, so it waits two rounds where the others wait one.",
    );
}

fn findings([mcf, fine, _, coarse, wfq, drr]: &[Vec<Delay>; 6]) -> [(&'static str, String); 7] {
    let overall =
        |delays: &[Delay]| delays.iter().map(|delay| delay.mean).sum::<f64>() / MEASURED as f64;
    let ends = |delays: &[Delay]| {
        format!(
            "{:.0} ms at 5 kbit/s, {:.0} at 105",
            delays[0].mean,
            delays[MEASURED - 1].mean
        )
    };
    let against = |ours: &[Delay], other: &[Delay]| {
        let lower = ours
            .iter()
            .zip(other)
            .filter(|(ours, other)| ours.mean < other.mean)
            .count();
        format!(
            "{:.0} ms against {:.0}; lower for {lower} of 11 flows",
            overall(ours),
            overall(other)
        )
    };
    let apart = |other: &[Delay]| {
        let each = mcf
            .iter()
            .zip(other)
            .map(|(mcf, other)| (other.mean / mcf.mean - 1.0).abs());
        format!(
            "Each flow is within {}% of MCF",
            (100.0 * each.fold(0.0, f64::max)).ceil()
        )
    };
    [
        ("MCF beats WFQ", against(mcf, wfq)),
        ("MCF beats DRR", against(mcf, drr)),
        ("FMCF at g = 0.1 is nearly MCF", apart(fine)),
        (
            "At g = 1, slow flows gain and fast ones lose",
            apart(coarse),
        ),
        ("FMCF at g = 1 is well ahead of DRR", against(coarse, drr)),
        ("WFQ's delay climbs steeply as the rate falls", ends(wfq)),
        ("DRR's delay hardly depends on the rate", ends(drr)),
    ]
}
