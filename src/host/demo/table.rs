//! The demo's results.

use comfy_table::{CellAlignment, Table, presets};
use shiftplane_control::view::FlowView;

use super::stage::Reading;

const COLUMNS: [&str; 9] = [
    "scheduler",
    "flow",
    "reserved",
    "offered",
    "delivered",
    "loss",
    "delay p99",
    "max",
    "bound",
];

/// Rates and loss between two readings, and delay since the start.
pub fn between(before: &Reading, after: &Reading, ports: &[&str]) -> Table {
    let seconds = (after.at - before.at).as_secs_f64();
    let stats = |flow: &FlowView| flow.stats.clone().unwrap_or_default();
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(COLUMNS);
    for ((was, flow_was), (is, flow)) in before.streams.iter().zip(&after.streams) {
        if !ports.contains(&is.port) {
            continue;
        }
        let rate = |frames| {
            format!(
                "{:.1}",
                frames as f64 * is.role.bits_per_frame() / seconds / 1e6
            )
        };
        let (sent, counts) = (is.sent - was.sent, stats(flow));
        let loss = match counts.dropped - stats(flow_was).dropped {
            0 => "0".into(),
            lost => format!("{:.1}%", 100.0 * lost as f64 / sent as f64),
        };
        table.add_row([
            is.port.into(),
            is.role.name.into(),
            format!("{:.1}", flow.rate_bps as f64 / 1e6),
            rate(sent),
            rate(is.received - was.received),
            loss,
            millis(counts.delay_ns.p99),
            millis(Some(counts.delay_ns.max)),
            millis(flow.delay_bound_ns),
        ]);
    }
    for column in table.column_iter_mut().skip(2) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

pub fn millis(nanos: Option<u64>) -> String {
    nanos.map_or("none".into(), |nanos| {
        format!("{:.2} ms", nanos as f64 / 1e6)
    })
}
