//! What the experiments share.

use shiftplane_sched::{Bytes, Discipline, Nanos, Rate};
use shiftplane_sim::{Fate, Offer, Plan, PortPlan, RouteId, Simulation};
use shiftplane_switch::{FlowTerms, PortSpec};

pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1_000_000_000;

/// Markdown.
#[derive(Default)]
pub struct Page(pub String);

impl Page {
    pub fn text(&mut self, block: &str) {
        let gap = if self.0.is_empty() { "" } else { "\n" };
        self.0 += &format!("{gap}{block}\n");
    }

    /// The headings and each row are cells between bars.
    pub fn table(&mut self, headings: &str, rows: impl IntoIterator<Item = String>) {
        let rule = "---|".repeat(headings.split(" | ").count());
        let rows = rows.into_iter().map(|row| format!("\n| {row} |"));
        self.text(&format!(
            "| {headings} |\n|{rule}{}",
            rows.collect::<String>()
        ));
    }
}

/// A port of equal frames and no overhead. Flow 0 is best-effort, which holds nothing.
pub fn cell_port(discipline: Discipline, rate: u64, cell: u32, flows: &[u64]) -> PortPlan {
    let spec = PortSpec {
        discipline,
        min_frame: Bytes(cell),
        max_frame: Bytes(cell),
        overhead: Bytes::ZERO,
        max_flows: flows.len() as u32,
        tx_ahead: Nanos::ZERO,
        ..PortSpec::new(Rate(rate))
    };
    let flows = [0]
        .iter()
        .chain(flows)
        .map(|&rate| FlowTerms::new(Rate(rate)));
    PortPlan {
        spec,
        flows: flows.collect(),
    }
}

/// Runs cells, each a time and a route, with no loss. Returns them in order of departure.
pub fn run(mut plan: Plan, cells: impl IntoIterator<Item = (u64, u32)>) -> Vec<Fate> {
    plan.lossless = true;
    let mut simulation = Simulation::new(&plan).unwrap();
    simulation.keep_fates();
    for (at, route) in cells {
        let bytes = plan.ports[0].spec.max_frame;
        simulation
            .offer(Offer {
                at: Nanos(at),
                route: RouteId(route),
                bytes,
                ..Offer::default()
            })
            .unwrap();
    }
    simulation.finish().unwrap();
    let mut fates: Vec<_> = std::iter::from_fn(|| simulation.next_fate()).collect();
    fates.sort_by_key(departure);
    fates
}

pub fn departure(fate: &Fate) -> u64 {
    fate.departure.unwrap().0
}

pub fn delay(fate: &Fate) -> u64 {
    departure(fate) - fate.arrival.0
}

pub fn flow_order(fates: &[Fate]) -> String {
    let flows: Vec<_> = fates.iter().map(|fate| fate.route.0.to_string()).collect();
    flows.join(" ")
}
