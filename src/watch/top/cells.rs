//! What `top` says of each port and flow.

use shiftplane_control::view::FlowState;
use shiftplane_control::watch::{FlowRow, PortRow, Recent, Top};

use crate::operate::show;

#[rustfmt::skip]
pub const PORT_HEADINGS: [&str; 12] = [
    "PORT", "SCHEDULER", "SENDING", "RATE", "USE", "RESERVED", "P99", "DROPS/S", "LATE", "STALLED",
    "OVERLOAD", "LINK",
];
#[rustfmt::skip]
const FLOW_HEADINGS: [&str; 12] = [
    "FLOW", "PORT", "SENDING", "RESERVED", "USE", "P99", "MAX", "BOUND", "DROPS/S", "LATE", "STALLED",
    "OVERLOAD",
];
/// The columns of either table that hold names.
pub const NAMES: usize = 2;

/// The last column takes room from the names, so it is left out until there has been an overload.
pub fn flow_headings(top: &Top) -> &'static [&'static str] {
    let mut stats = top.ports.iter().filter_map(|row| row.port.stats.as_ref());
    let has_overload = stats.any(|stats| stats.late_overloaded > 0);
    &FLOW_HEADINGS[..FLOW_HEADINGS.len() - usize::from(!has_overload)]
}

pub fn plain(top: &Top) -> String {
    let ports = show::table(&PORT_HEADINGS, NAMES, top.ports.iter().map(port));
    let headings = flow_headings(top);
    let rows = top
        .flows
        .iter()
        .map(|row| flow(row)[..headings.len()].to_vec());
    let flows = show::table(headings, NAMES, rows);
    format!("{}\n\n{ports}\n\n{flows}", vitals(top, 0))
}

/// `offset` is that of the first flow shown.
pub fn vitals(top: &Top, offset: u32) -> String {
    let seconds = top.uptime_ns / 1_000_000_000;
    let (hours, minutes) = (seconds / 3_600, seconds / 60 % 60);
    let mut text = format!("up {hours}:{minutes:02}:{:02}", seconds % 60);
    if !top.worker_load.is_empty() {
        let loads = Vec::from_iter(top.worker_load.iter().map(|&load| percent(load)));
        text += &format!(", worker load {}", loads.join(" "));
    }
    if !top.flows.is_empty() {
        let (first, last) = (offset + 1, offset as usize + top.flows.len());
        text += &format!(", flows {first}-{last} of {}", top.matched);
    }
    if top.unmeasured > 0 {
        text += &format!(", {} still to measure", top.unmeasured);
    }
    text
}

pub fn port(PortRow { port, recent, .. }: &PortRow) -> Vec<String> {
    let stats = port.stats.clone().unwrap_or_default();
    let mut row = vec![port.name.to_string(), port.scheduler.to_string()];
    row.extend(usage(recent, port.rate_bps));
    row.extend([
        rate(port.reserved_bps),
        time(recent.and_then(|recent| recent.delay_p99_ns)),
        drops(recent),
        stats.late.to_string(),
        stats.late_stalled.to_string(),
        stats.late_overloaded.to_string(),
        show::link(port).into(),
    ]);
    row
}

pub fn flow(FlowRow { flow, recent, .. }: &FlowRow) -> Vec<String> {
    let stats = flow.stats.clone().unwrap_or_default();
    let name = match flow.state {
        Some(FlowState::Draining) => format!("{} (draining)", flow.name),
        _ => flow.name.to_string(),
    };
    let mut row = vec![name, flow.port.to_string()];
    row.extend(usage(recent, flow.rate_bps));
    row.extend([
        time(recent.and_then(|recent| recent.delay_p99_ns)),
        time(show::longest(&stats.delay_ns)),
        time(flow.delay_bound_ns),
        drops(recent),
        stats.late.to_string(),
        stats.late_stalled.to_string(),
        stats.late_overloaded.to_string(),
    ]);
    row
}

fn usage(recent: &Option<Recent>, allowed: u64) -> [String; 3] {
    let sending = recent.map(|recent| recent.tx_bps);
    [
        sending.map_or("-".into(), rate),
        rate(allowed),
        sending.map_or("-".into(), |bps| percent(bps as f64 / allowed as f64)),
    ]
}

fn drops(recent: &Option<Recent>) -> String {
    recent.map_or("-".into(), |recent| recent.dropped_per_s.ceil().to_string())
}

fn percent(part: f64) -> String {
    format!("{:.0}%", 100.0 * part)
}

/// In the form that a config takes, which is short: `2.5M`.
fn rate(bits_per_second: u64) -> String {
    let text = show::rate(three_figures(bits_per_second));
    text.trim_end_matches("bit/s").replace(' ', "")
}

fn time(nanoseconds: Option<u64>) -> String {
    show::time(nanoseconds.map(three_figures)).replace(' ', "")
}

fn three_figures(value: u64) -> u64 {
    let step = 10u64.pow(value.max(1).ilog10().saturating_sub(2));
    (value + step / 2) / step * step
}
