//! Goyal and Vin's worked figures, by the code behind `path bound`.

use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_sim::{
    Crossing, Hop, Path, PathBound, Pattern, Plan, RouteId, Shape, Sizes, Source, Stage,
};

use crate::rig::{Page, SECOND, cell_port, delay, run};

const K: u64 = 1 << 10;
const M: u64 = 1 << 20;
const PORT_RATE: u64 = 10 * M;

pub fn reproduce(page: &mut Page) {
    page.text("## The framework");
    worked_figures(page);
    against_the_simulator(page);
}

fn bound(packet: u32, rates: &[u64], shape: Shape) -> PathBound {
    let port = cell_port(Discipline::TimeShift, PORT_RATE, packet, &[]).spec;
    let stage = |&rate| Stage {
        port,
        rate: Some(Rate(rate)),
        delay: None,
        crossing: Crossing::default(),
    };
    let stages: Vec<_> = rates.iter().map(stage).collect();
    let slowest = Rate(*rates.iter().min().unwrap());
    Path::new(slowest, (Bytes(packet), Bytes(packet)), &stages)
        .unwrap()
        .bound(shape)
        .unwrap()
}

fn worked_figures(page: &mut Page) {
    page.text(
        "### The worked figures (§V)

Each is the part of a path's bound that comes from waiting for whole packets: L/R at every hop but the
last. The paper sets its own term (19) against the older (20), which takes the slowest rate and the longest
packet everywhere. Its K is 1,024 and its M is 1,048,576.",
    );
    let cases: [(&str, u32, &[u64], &str); 6] = [
        (
            "100 bytes, hops of 64 and 32 Kb/s, by (19)",
            100,
            &[64 * K, 32 * K],
            "12.2",
        ),
        (
            "The same by (20), without its factor of 2",
            100,
            &[32 * K; 2],
            "24.4",
        ),
        ("1,000 bytes, five hops of 1 Mb/s", 1_000, &[M; 5], "30.5"),
        ("100 bytes, the same hops", 100, &[M; 5], "3.05"),
        ("1,500 bytes, the same hops", 1_500, &[M; 5], "45.7"),
        (
            "1,000 bytes, five hops of 100 Kb/s",
            1_000,
            &[100 * K; 5],
            "305",
        ),
    ];
    let milliseconds = |packet, rates: &[u64]| {
        let hops = bound(
            packet,
            rates,
            Shape::LeakyBucket {
                burst: Bytes(packet),
            },
        )
        .hops;
        hops.iter().map(|hop| hop.forwarding.0).sum::<u64>() as f64 / 1e6
    };
    let rows = cases.map(|(case, packet, rates, paper)| {
        format!("{case} | {paper} | {:.2}", milliseconds(packet, rates))
    });
    page.table("Case | Paper, ms | Ours, ms", rows);
    assert!(cases[..5].iter().all(|&(_, packet, rates, paper)| {
        milliseconds(packet, rates).to_string().starts_with(paper)
    }));
    page.text(&format!(
        "The first five agree, to the digits that the paper keeps. In the last it takes 100 Kb/s as a tenth of
1 Mb/s, where its own K makes it 102,400 bit/s. At a tenth of 1 Mb/s we get {:.2} ms.",
        milliseconds(1_000, &[M / 10; 5])
    ));
}

fn against_the_simulator(page: &mut Page) {
    page.text(
        "### The bound against the simulator (Theorem 9)

A flow of 1 Mb/s sends bursts of four 1,000-byte packets through Time-Shift ports of 10 Mb/s. A greedy
flow holds the rest of each. The flow is also (m,R)-uniform, with m the time between bursts, so §6 of the
Time-Shift paper applies too: `m + hops·(L/R + Lmax/C)`. As printed there, m has traded places with the
buffer's m·R.",
    );
    let (window, packet_time) = (32_000 * SECOND / M, 8_000 * SECOND / M);
    let rows = [1, 2, 5, 10].map(|hops| {
        let bound = bound(
            1_000,
            &vec![M; hops],
            Shape::Uniform {
                window: Nanos(window),
            },
        )
        .delay
        .0;
        let older = window + hops as u64 * (packet_time + packet_time / 10);
        let (plain, held) = (
            longest_delay(hops, window, false),
            longest_delay(hops, window, true),
        );
        assert!(plain <= bound && held.abs_diff(bound) < 100 && bound < older);
        let cells = [older, bound, plain, held].map(|time| format!("{:.2}", time as f64 / 1e6));
        format!("{hops} | {}", cells.join(" | "))
    });
    page.table(
        "Hops | Time-Shift §6, ms | Theorem 9, ms | Longest delay, ms | With jitter control, ms",
        rows,
    );
    page.text(
        "Theorem 9 is tighter by one L/R. Jitter control holds every packet to its deadline at each hop, and then
meets the bound exactly, so no smaller bound holds for every guaranteed-rate server.",
    );
}

fn longest_delay(hops: usize, window: u64, jitter_control: bool) -> u64 {
    let crossing = Crossing {
        jitter_control,
        ..Crossing::default()
    };
    let mut plan = Plan::default();
    plan.routes.push(
        (0..hops)
            .map(|port| Hop {
                port,
                flow: FlowId(1),
                crossing,
            })
            .collect(),
    );
    for port in 0..hops {
        plan.ports.push(cell_port(
            Discipline::TimeShift,
            PORT_RATE,
            1_000,
            &[M, PORT_RATE - M],
        ));
        plan.routes.push(vec![Hop {
            port,
            flow: FlowId(2),
            crossing: Crossing::default(),
        }]);
        plan.sources.push(Source {
            route: RouteId(port as u32 + 1),
            pattern: Pattern::Greedy,
            sizes: Sizes::Between(Bytes(1_000), Bytes(1_000)),
            start: Nanos::ZERO,
            stop: Nanos(4 * SECOND),
        });
    }
    let fates = run(plan, (0..400).map(|packet| (packet / 4 * window, 0)));
    fates
        .iter()
        .filter(|fate| fate.route.0 == 0)
        .map(delay)
        .max()
        .unwrap()
}
