//! The summary as rows of text, for the terminal and the page alike.

use shiftplane_control::units::{show_rate, show_time};
use shiftplane_sched::{Nanos, Rate};

use super::{FlowReport, Report, RunReport};

#[rustfmt::skip]
const HEADINGS: [&str; 12] = [
    "FLOW", "SCHEDULER", "RESERVED", "OFFERED", "DELIVERED", "PACKETS", "DROPPED", "LATE", "P50", "P99",
    "MAX", "BOUND",
];

impl Report {
    /// The headings, and a row for each flow under each discipline.
    pub fn table(&self) -> (Vec<&'static str>, impl Iterator<Item = Vec<String>>) {
        let shown = |column: usize| column != 1 || self.compares();
        let headings = HEADINGS
            .into_iter()
            .enumerate()
            .filter(|&(column, _)| shown(column));
        let places = 0..self.runs[0].flows.len();
        let rows = places.flat_map(move |place| {
            self.runs.iter().map(move |run| {
                let cells = row(self.label(place), run, &run.flows[place])
                    .into_iter()
                    .enumerate();
                cells
                    .filter(|&(column, _)| shown(column))
                    .map(|(_, cell)| cell)
                    .collect()
            })
        });
        (headings.map(|(_, heading)| heading).collect(), rows)
    }

    /// A line of totals for each discipline.
    pub fn summaries(&self) -> impl Iterator<Item = String> {
        self.runs.iter().map(RunReport::summary)
    }

    /// Whether the table has a column for the discipline.
    pub fn compares(&self) -> bool {
        self.runs.len() + self.skipped.len() > 1
    }

    /// A flow's name. Best-effort gets its port's too, if there are several ports.
    pub(super) fn label(&self, place: usize) -> String {
        let flows = &self.runs[0].flows;
        match &flows[place] {
            flow if flow.rate_bps.is_none()
                && flows.iter().any(|other| other.port != flow.port) =>
            {
                format!("{}@{}", flow.name, flow.port)
            }
            flow => flow.name.clone(),
        }
    }
}

impl RunReport {
    pub(super) fn summary(&self) -> String {
        let sum = |count: fn(&FlowReport) -> u64| self.flows.iter().map(count).sum::<u64>();
        let drops: Vec<_> = self
            .drops
            .iter()
            .map(|(reason, count)| format!("{count} {reason}"))
            .collect();
        format!(
            "{}: {} packets in {}, {} late, {} dropped{}",
            self.scheduler,
            sum(|flow| flow.packets),
            show_time(Nanos((self.seconds * 1e9).round() as u64)),
            sum(|flow| flow.late),
            sum(|flow| flow.dropped),
            if drops.is_empty() {
                String::new()
            } else {
                format!(" ({})", drops.join(", "))
            }
        )
    }
}

fn row(label: String, run: &RunReport, flow: &FlowReport) -> [String; HEADINGS.len()] {
    let rate = |rate: Option<u64>| rate.map_or("-".into(), |rate| show_rate(Rate(rate)));
    let time = |time: Option<u64>| time.map_or("-".into(), |time| show_time(Nanos(time)));
    [
        label,
        run.scheduler.clone(),
        rate(flow.rate_bps),
        rate(Some(three_digits(flow.offered_bps))),
        rate(Some(three_digits(flow.delivered_bps))),
        flow.packets.to_string(),
        flow.dropped.to_string(),
        flow.late.to_string(),
        time(
            flow.delay_ns
                .map(|delay| three_digits(delay.p50).min(delay.max)),
        ),
        time(
            flow.delay_ns
                .map(|delay| three_digits(delay.p99).min(delay.max)),
        ),
        time(flow.delay_ns.map(|delay| delay.max)),
        time(flow.delay_bound_ns),
    ]
}

/// Means and quantiles are no more exact than this.
fn three_digits(value: u64) -> u64 {
    let step = 10_u64.pow(value.max(1).ilog10().saturating_sub(2));
    value.saturating_add(step / 2) / step * step
}
