//! Each metric's name, help and value.

use shiftplane_sched::Nanos;

use super::page::{Labels, Page, bytes, seconds};
use crate::spec::Name;
use crate::view::{FlowCounts, FlowView, PortCounts, PortView, Status};
use crate::watch::Counters;

/// A name, its help, and its value if it has one.
type Line = (&'static str, &'static str, Option<f64>);

#[rustfmt::skip]
pub(super) fn switch(page: &mut Page, status: &Status) {
    let version = [("version", env!("CARGO_PKG_VERSION"))];
    page.add(("build_info", "Always 1."), &version, 1.0);
    add_all(page, &[], [
        ("uptime_seconds", "Time spent forwarding.", time(status.uptime_ns)),
        ("pool_buffers", "The size of the buffer pool.", count(status.buffers)),
    ]);
    for (worker, &busy) in status.worker_busy_ns.iter().enumerate() {
        let family = ("worker_busy_seconds_total", "Time in polls that received something.");
        page.add(family, &[("worker", &worker.to_string())], seconds(busy));
    }
}

pub(super) fn unlisted(page: &mut Page, flows: u64) {
    let help = "Flows beyond the scrape's limit, which have no series of their own.";
    page.add(("unlisted_flows", help), &[], flows as f64);
}

#[rustfmt::skip]
pub(super) fn port(page: &mut Page, port: &PortView) {
    let name = ("port", &*port.name);
    page.add(("port_info", "Always 1."), &[name, ("scheduler", port.scheduler.0.name())], 1.0);
    add_all(page, &[name], [
        ("port_rate_bytes_per_second", "The port's rate.", rate(port.rate_bps)),
        ("port_reserved_bytes_per_second", "What flows reserve.", rate(port.reserved_bps)),
        ("port_draining_bytes_per_second", "What removed and lowered flows still hold.", rate(port.draining_bps)),
        ("port_available_bytes_per_second", "What a new flow could reserve.", rate(port.available_bps)),
        ("port_flows", "Flows admitted.", count(port.flows)),
        ("port_max_flows", "The most flows that the port admits.", count(port.max_flows)),
        ("port_buffers", "Packets that the port can queue.", count(port.buffers)),
        ("port_reserved_buffers", "Buffers set aside for flows' bursts.", count(port.reserved_buffers)),
        ("port_link_up", "1 while the link is up.", port.link_up.and_then(count)),
        ("port_degraded", "1 while the link is too slow for the flows' terms.", port.degraded.and_then(count)),
        ("port_device_stuck", "1 while the device takes no frames.", port.device_stuck.and_then(count)),
    ]);
    if let Some(stats) = &port.stats {
        port_traffic(page, name, stats);
    }
    if let Some(stats) = &port.best_effort.stats {
        flow_traffic(page, (Name::BEST_EFFORT, port.best_effort.rate_bps), port, stats);
    }
}

#[rustfmt::skip]
fn port_traffic(page: &mut Page, port: (&'static str, &str), stats: &PortCounts) {
    add_all(page, &[port], [
        ("port_rx_packets_total", "Packets received, for any port.", count(stats.rx_packets)),
        ("port_tx_packets_total", "Packets sent.", count(stats.tx_packets)),
        ("port_tx_bytes_total", "Frame bytes sent.", count(stats.tx_bytes)),
        ("port_tx_charged_bytes_total", "Bytes sent, with padding and overhead, as rates count them.", count(stats.tx_charged_bytes)),
        ("port_queued_packets", "Packets waiting.", count(stats.queued_packets)),
        ("port_ecn_marked_packets_total", "Packets marked in place of being dropped.", count(stats.ecn_marked)),
        ("port_flood_copies_total", "Extra frames made by flooding.", count(stats.flood_copies)),
        ("port_not_learnt_total", "Frames whose source found no room in the bridge's table.", count(stats.not_learnt)),
        ("port_stalls_total", "Long gaps between polls, and times that the wire ran dry while packets waited.", count(stats.stalls)),
        ("port_stalled_seconds_total", "How long stalls lasted.", time(stats.stalled_ns)),
        ("port_lost_seconds_total", "Stalled time that was never made up.", time(stats.lost_ns)),
    ]);
    for (reason, &dropped) in &stats.drops {
        let family = ("port_dropped_packets_total", "Packets dropped, by reason.");
        page.add(family, &[port, ("reason", reason)], dropped as f64);
    }
    for (cause, late) in [("scheduler", stats.late), ("stall", stats.late_stalled), ("overload", stats.late_overloaded)] {
        let family = ("port_late_packets_total", "Packets that missed their deadline, by cause.");
        page.add(family, &[port, ("cause", cause)], late as f64);
    }
    let device = &stats.device;
    for (event, times) in [
        ("rx_missed", device.rx_missed), ("rx_errors", device.rx_errors),
        ("rx_no_buffer", device.rx_no_buffer), ("tx_errors", device.tx_errors),
        ("pause_frames", device.pause_frames),
    ] {
        let family = ("port_device_events_total", "The device's own losses, errors and pause frames.");
        page.add(family, &[port, ("event", event)], times as f64);
    }
    if let Some(delays) = &stats.delay_ns.histogram {
        let family = ("port_delay_seconds", "Time from a packet's arrival to its last bit leaving.");
        page.add_histogram(family, &[port], delays);
    }
}

pub(super) fn flow(page: &mut Page, flow: &FlowView, port: &PortView) {
    if let Some(stats) = &flow.stats {
        flow_traffic(page, (&flow.name, flow.rate_bps), port, stats);
    }
    if let Some(bound) = flow.delay_bound_ns {
        let help = "The delay promised to packets within the flow's rate and burst.";
        let labels = [("port", &*port.name), ("flow", &flow.name)];
        page.add(("flow_delay_bound_seconds", help), &labels, seconds(bound));
    }
}

#[rustfmt::skip]
fn flow_traffic(page: &mut Page, (name, bps): (&str, u64), port: &PortView, stats: &FlowCounts) {
    let charged = Counters::of_flow(stats, (port.min_frame, port.overhead), Nanos::ZERO).charged_bytes;
    let (port, flow) = (("port", &*port.name), ("flow", name));
    add_all(page, &[port, flow], [
        ("flow_rate_bytes_per_second", "The flow's reserved rate.", rate(bps)),
        ("flow_tx_packets_total", "Packets sent.", count(stats.tx_packets)),
        ("flow_tx_charged_bytes_total", "Bytes sent, with overhead, as rates count them.", count(charged)),
        ("flow_dropped_packets_total", "Packets dropped.", count(stats.dropped)),
        ("flow_queued_packets", "Packets waiting.", count(stats.queued_packets)),
        ("flow_delay_p99_seconds", "The 99th percentile of delay since admission.", stats.delay_ns.p99.map(seconds)),
        ("flow_delay_max_seconds", "The longest delay since admission.", time(stats.delay_ns.max)),
    ]);
    for (cause, late) in [("scheduler", stats.late), ("stall", stats.late_stalled), ("overload", stats.late_overloaded)] {
        let family = ("flow_late_packets_total", "Packets that missed their deadline, by cause.");
        page.add(family, &[port, flow, ("cause", cause)], late as f64);
    }
}

fn add_all(page: &mut Page, labels: Labels, lines: impl IntoIterator<Item = Line>) {
    for (name, help, value) in lines {
        if let Some(value) = value {
            page.add((name, help), labels, value);
        }
    }
}

fn count(count: impl Into<u64>) -> Option<f64> {
    Some(count.into() as f64)
}

fn rate(bits_per_second: u64) -> Option<f64> {
    Some(bytes(bits_per_second))
}

fn time(nanoseconds: u64) -> Option<f64> {
    Some(seconds(nanoseconds))
}
