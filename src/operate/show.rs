//! Ports and flows as text and as JSON.

use std::cell::RefCell;
use std::io::{self, BufWriter, Write};

use comfy_table::{CellAlignment, Table, presets};
use serde::{Serialize, Serializer};
use shiftplane_control::Warning;
use shiftplane_control::units::{show_rate, show_time};
use shiftplane_control::view::{DelayView, FlowCounts, FlowView, PortView, Summary};
use shiftplane_sched::{Nanos, Rate};

/// A list that is serialized as it is made, so that a million flows are never held at once.
pub struct Streamed<I>(RefCell<I>);

impl<I> Streamed<I> {
    pub fn new(items: I) -> Self {
        Self(RefCell::new(items))
    }
}

impl<I: Iterator<Item: Serialize>> Serialize for Streamed<I> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_seq(&mut *self.0.borrow_mut())
    }
}

pub fn json(value: &impl Serialize) -> io::Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    serde_json::to_writer_pretty(&mut output, value)?;
    writeln!(output)?;
    output.flush()
}

pub fn warnings(warnings: &[Warning]) {
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
}

pub fn rate(bits_per_second: u64) -> String {
    show_rate(Rate(bits_per_second))
}

pub fn time(nanoseconds: Option<u64>) -> String {
    nanoseconds.map_or_else(|| "-".into(), |time| show_time(Nanos(time)))
}

/// The first `names` columns hold names, and the rest figures. Rows may be shorter than `headings`.
pub fn table(headings: &[&str], names: usize, rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut rows = rows.peekable();
    let width = rows.peek().map_or(headings.len(), Vec::len);
    let mut table = Table::new();
    table
        .load_preset(presets::NOTHING)
        .set_header(&headings[..width])
        .add_rows(rows);
    for (place, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if place >= names {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

pub fn ports(ports: &[PortView]) -> String {
    let row = |port: &PortView| {
        let mut row = vec![port.name.to_string(), port.scheduler.to_string()];
        row.extend([port.rate_bps, port.reserved_bps, port.available_bps].map(rate));
        row.push(port.flows.to_string());
        if let Some(stats) = &port.stats {
            let counts = [
                stats.rx_packets,
                stats.tx_packets,
                stats.dropped(),
                stats.late,
                stats.late_stalled,
                stats.late_overloaded,
            ];
            row.extend(counts.map(|count| count.to_string()));
            row.push(link(port).into());
        }
        row
    };
    #[rustfmt::skip]
    let headings = [
        "PORT", "SCHEDULER", "RATE", "RESERVED", "AVAILABLE", "FLOWS", "RECEIVED", "SENT", "DROPPED",
        "LATE", "STALLED", "OVERLOAD", "LINK",
    ];
    table(&headings, 2, ports.iter().map(row))
}

pub fn flows(flows: &[FlowView]) -> String {
    let row = |flow: &FlowView| {
        let mut row = vec![flow.name.to_string(), flow.port.to_string()];
        row.extend([rate(flow.rate_bps), time(flow.delay_bound_ns)]);
        if let Some(stats) = &flow.stats {
            row.extend([stats.delay_ns.p99, longest(&stats.delay_ns)].map(time));
            let counts = [
                stats.tx_packets,
                stats.dropped,
                stats.late,
                stats.late_stalled,
                stats.late_overloaded,
            ];
            row.extend(counts.map(|count| count.to_string()));
            row.push(state(flow));
        }
        row
    };
    #[rustfmt::skip]
    let headings = [
        "FLOW", "PORT", "RATE", "BOUND", "P99", "MAX", "SENT", "DROPPED", "LATE", "STALLED",
        "OVERLOAD", "STATE",
    ];
    table(&headings, 2, flows.iter().map(row))
}

pub fn flow(flow: &FlowView) -> String {
    let spec = &flow.spec;
    let bound = match (flow.delay_bound_ns, spec.burst) {
        (None, None) => "none: declare a burst to get one".into(),
        (None, Some(_)) => "none: the port's scheduler promises no delay".into(),
        (bound, _) => time(bound),
    };
    let matches = match spec.priority {
        _ if spec.matches.is_empty() => "nothing: no packet joins this flow".into(),
        0 => spec.matches.to_string(),
        priority => format!("{} (priority {priority})", spec.matches),
    };
    let burst = spec
        .burst
        .map(|burst| format!("{burst} bytes, in {} buffers", flow.buffers));
    let mut lines = vec![
        ("flow", Some(flow.name.to_string())),
        ("port", Some(flow.port.to_string())),
        ("rate", Some(rate(flow.rate_bps))),
        ("ceiling", flow.ceiling_bps.map(rate)),
        ("burst", burst),
        ("delay bound", Some(bound)),
        ("match", Some(matches)),
        ("state", flow.state.map(|_| state(flow))),
    ];
    lines.extend(flow.stats.iter().flat_map(|stats| {
        [
            ("traffic", Some(traffic(stats))),
            ("delay", delays(&stats.delay_ns)),
        ]
    }));
    labelled(lines)
}

pub fn port(port: &PortView) -> String {
    let unmatched = &port.best_effort;
    let (share, least) = (rate(unmatched.rate_bps), rate(unmatched.min_rate_bps));
    let mut lines = vec![
        ("port", Some(port.name.to_string())),
        ("scheduler", Some(port.scheduler.to_string())),
        ("rate", Some(rate(port.rate_bps))),
        ("reserved", Some(rate(port.reserved_bps))),
        ("draining", Some(rate(port.draining_bps))),
        ("available", Some(rate(port.available_bps))),
        (
            "flows",
            Some(format!("{} of {}", port.flows, port.max_flows)),
        ),
        (
            "buffers",
            Some(format!(
                "{} of {} set aside",
                port.reserved_buffers, port.buffers
            )),
        ),
        ("best-effort", Some(format!("{share}, at least {least}"))),
        ("", unmatched.stats.as_ref().map(traffic)),
        ("link", port.link_up.map(|_| link(port).into())),
        ("link speed", port.link_speed_bps.map(rate)),
    ];
    if let Some(stats) = &port.stats {
        let device = &stats.device;
        let in_device = [
            ("rx_missed", device.rx_missed),
            ("rx_errors", device.rx_errors),
            ("rx_no_buffer", device.rx_no_buffer),
            ("tx_errors", device.tx_errors),
            ("pause_frames", device.pause_frames),
        ];
        let (stalled, lost) = (time(Some(stats.stalled_ns)), time(Some(stats.lost_ns)));
        lines.extend([
            ("received", Some(format!("{} packets", stats.rx_packets))),
            (
                "sent",
                Some(format!(
                    "{} packets, {} bytes",
                    stats.tx_packets, stats.tx_bytes
                )),
            ),
            (
                "dropped",
                Some(drops(port).unwrap_or_else(|| "none".into())),
            ),
            ("in the device", counts(in_device.into_iter())),
            (
                "late",
                Some(format!(
                    "{}, and {} by stalls, and {} by overload",
                    stats.late, stats.late_stalled, stats.late_overloaded
                )),
            ),
            (
                "stalls",
                Some(format!(
                    "{}, for {stalled}, of which {lost} lost",
                    stats.stalls
                )),
            ),
            ("delay", delays(&stats.delay_ns)),
        ]);
    }
    labelled(lines)
}

/// A port's drops by reason, if it has any.
pub fn drops(port: &PortView) -> Option<String> {
    counts(
        port.stats
            .as_ref()?
            .drops
            .iter()
            .map(|(reason, &count)| (&**reason, count)),
    )
}

pub fn summary(summary: &Summary) -> String {
    let Summary {
        added,
        changed,
        removed,
        unchanged,
        ports_changed,
        ..
    } = summary;
    let mut text = format!(
        "flows: {added} added, {changed} changed, {removed} removed, {unchanged} unchanged"
    );
    if *ports_changed > 0 {
        text += &format!("\nports: {ports_changed} changed");
    }
    for name in &summary.overridden {
        text += &format!("\nflow `{name}` stays as the RPC left it, and not as the config has it");
    }
    text
}

fn labelled(lines: Vec<(&str, Option<String>)>) -> String {
    let lines = lines
        .into_iter()
        .filter_map(|(label, value)| Some(format!("{label:<15}{}", value?)));
    Vec::from_iter(lines).join("\n")
}

fn counts<'a>(all: impl Iterator<Item = (&'a str, u64)>) -> Option<String> {
    let some = all
        .filter(|(_, count)| *count > 0)
        .map(|(name, count)| format!("{count} {name}"));
    Some(Vec::from_iter(some).join(", ")).filter(|text| !text.is_empty())
}

fn traffic(stats: &FlowCounts) -> String {
    format!(
        "{} sent, {} queued, {} dropped, {} late, {} late by stalls, {} by overload",
        stats.tx_packets,
        stats.queued_packets,
        stats.dropped,
        stats.late,
        stats.late_stalled,
        stats.late_overloaded
    )
}

pub fn longest(delay: &DelayView) -> Option<u64> {
    (delay.max > 0).then_some(delay.max)
}

fn delays(delay: &DelayView) -> Option<String> {
    let [p50, p99, max] = [delay.p50, delay.p99, Some(longest(delay)?)].map(time);
    Some(format!("p50 {p50}, p99 {p99}, max {max}"))
}

fn state(flow: &FlowView) -> String {
    let state = flow.state.map_or("", |state| state.name());
    match flow.expires_in_ns {
        None => state.into(),
        left => format!("{state}, held for {}", time(left)),
    }
}

pub fn link(port: &PortView) -> &'static str {
    match (port.link_up, port.device_stuck, port.degraded) {
        (Some(false), ..) => "down",
        (_, Some(true), _) => "stuck",
        (.., Some(true)) => "degraded",
        _ => "up",
    }
}
