//! Counts what the port sends and drops.
//!
//! A flow's record has only the low bits of its busy counters. The rest, and the counters that
//! seldom move, are in a table that a packet touches only to carry into.

use shiftplane_memory::Table;
use shiftplane_sched::{Bytes, FlowId, Nanos};

use super::audit::Lateness;
use super::stats::{DropReason, FlowStats, PortStats};

#[derive(Clone, Copy, Default)]
pub struct DropCount(u16);

#[derive(Clone, Copy, Default)]
pub struct SentCounts {
    packets: u32,
    bytes: u32,
    /// Saturates after four seconds.
    max_delay: u32,
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct Rare {
    /// By [`Lateness`].
    late: [u64; 3],
    /// If it is too long for the flow's record.
    max_delay: Nanos,
    dropped_high: u32,
    packets_high: u32,
    bytes_high: u32,
}

pub struct Counters {
    port: PortStats,
    rare: Table<Rare>,
}

impl SentCounts {
    /// The low bits of the bytes sent.
    #[inline(always)]
    pub fn bytes(&self) -> u32 {
        self.bytes
    }
}

impl Counters {
    pub fn new(flows: usize) -> Self {
        Self {
            port: PortStats::default(),
            rare: Table::filled(flows, Rare::default()),
        }
    }

    #[inline(always)]
    pub fn port(&self) -> &PortStats {
        &self.port
    }

    #[inline(always)]
    pub fn sent(
        &mut self,
        (flow, counts): (FlowId, &mut SentCounts),
        (len, charged): (Bytes, Bytes),
        delay: Nanos,
    ) {
        self.port.tx_packets += 1;
        self.port.tx_bytes += u64::from(len.0);
        self.port.tx_charged_bytes += u64::from(charged.0);
        self.port.max_delay = self.port.max_delay.max(delay);
        counts.packets = counts.packets.wrapping_add(1);
        counts.bytes = counts.bytes.wrapping_add(len.0);
        counts.max_delay = counts.max_delay.max(delay.0 as u32);
        if counts.packets == 0 || counts.bytes < len.0 || delay.0 >= u32::MAX.into() {
            self.carry(flow, counts, len, delay);
        }
    }

    #[cold]
    fn carry(&mut self, flow: FlowId, counts: &mut SentCounts, len: Bytes, delay: Nanos) {
        let rare = &mut self.rare[flow.index()];
        rare.packets_high += u32::from(counts.packets == 0);
        rare.bytes_high = rare.bytes_high.wrapping_add((counts.bytes < len.0).into());
        if delay.0 >= u32::MAX.into() {
            (counts.max_delay, rare.max_delay) = (u32::MAX, rare.max_delay.max(delay));
        }
    }

    /// A packet counted as sent never left after all.
    pub fn unsent(&mut self, flow: FlowId, counts: &mut SentCounts, len: Bytes, charged: Bytes) {
        let take_back = |high: &mut u32, low: &mut u32, amount: u32| {
            let total = join(*high, *low).saturating_sub(amount.into());
            (*high, *low) = ((total >> u32::BITS) as u32, total as u32);
        };
        let (rare, port) = (&mut self.rare[flow.index()], &mut self.port);
        take_back(&mut rare.packets_high, &mut counts.packets, 1);
        take_back(&mut rare.bytes_high, &mut counts.bytes, len.0);
        port.tx_packets = port.tx_packets.saturating_sub(1);
        port.tx_bytes = port.tx_bytes.saturating_sub(len.0.into());
        port.tx_charged_bytes = port.tx_charged_bytes.saturating_sub(charged.0.into());
    }

    #[cold]
    pub fn late(&mut self, flow: FlowId, lateness: Lateness) {
        self.rare[flow.index()].late[lateness as usize] += 1;
        *match lateness {
            Lateness::Scheduler => &mut self.port.late,
            Lateness::Stall => &mut self.port.late_stalled,
            Lateness::Overload => &mut self.port.late_overloaded,
        } += 1;
    }

    #[inline(always)]
    pub fn dropped(&mut self, flow: FlowId, count: &mut DropCount, reason: DropReason) {
        self.port.drops[reason] += 1;
        count.0 = count.0.wrapping_add(1);
        if count.0 == 0 {
            let high = &mut self.rare[flow.index()].dropped_high;
            *high = high.wrapping_add(1);
        }
    }

    pub fn marked(&mut self) {
        self.port.ecn_marked += 1;
    }

    pub fn reset(&mut self, flow: FlowId) {
        self.rare[flow.index()] = Rare::default();
    }

    pub fn of_flow(&self, flow: FlowId, sent: SentCounts, dropped: DropCount) -> FlowStats {
        let rare = &self.rare[flow.index()];
        let [late, late_stalled, late_overloaded] = rare.late;
        FlowStats {
            tx_packets: join(rare.packets_high, sent.packets),
            tx_bytes: join(rare.bytes_high, sent.bytes),
            dropped: u64::from(rare.dropped_high) << u16::BITS | u64::from(dropped.0),
            late,
            late_stalled,
            late_overloaded,
            max_delay: rare.max_delay.max(Nanos(sent.max_delay.into())),
            ..FlowStats::default()
        }
    }
}

fn join(high: u32, low: u32) -> u64 {
    u64::from(high) << u32::BITS | u64::from(low)
}
