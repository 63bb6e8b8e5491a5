//! Checks every packet against its deadline, and keeps the counters.
//!
//! Each flow has two guaranteed-rate clocks. The one in real time decides whether a packet was
//! late. The one in service time, where the wire never stalls, decides who is to blame.

use std::hint::{black_box, select_unpredictable};

use shiftplane_sched::{Bytes, FlowId, Nanos, Promise, Rate, Time};

use super::delays::Bucket;
use super::{DelayCounts, DropReason, FlowStats, PortStats};
use crate::BURST;

/// Covers the rounding of stamps and arrival times.
const ROUNDING: Time = Time(2 * Time::NANOSECOND.0);

/// When a packet arrived: in real time, and as the scheduler saw it.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    pub real: Nanos,
    pub service: Nanos,
}

/// When a packet's last bit leaves, and by when it had to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Departure {
    pub flow: FlowId,
    pub at: Time,
    /// `GRC + β + tx_ahead`; `None` if the packet was promised nothing.
    pub deadline: Option<Time>,
}

impl Departure {
    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|due| self.at > due + ROUNDING)
    }
}

/// A packet on its way out.
pub struct Sent {
    pub flow: FlowId,
    pub frame_len: Bytes,
    pub charged: Bytes,
    pub arrival: Arrival,
    pub promise: Option<Promise>,
    pub service_end: Time,
    pub real_end: Time,
}

/// All that a packet which leaves on time touches: one cache line.
#[derive(Default)]
#[repr(align(64))]
struct Account {
    real_clock: Time,
    service_clock: Time,
    tx_packets: u64,
    tx_bytes: u64,
    max_delay: Nanos,
    delays: Option<Box<DelayCounts>>,
}

#[derive(Clone, Copy, Default)]
struct Misses {
    dropped: u64,
    late: u64,
    late_stalled: u64,
}

/// Delays on their way to flows' histograms. Those are seldom in the cache, and recording many at
/// once lets the misses overlap.
struct Unrecorded {
    delays: [(FlowId, Bucket); BURST],
    count: usize,
}

pub struct Audit {
    accounts: Vec<Account>,
    misses: Vec<Misses>,
    delays: Box<DelayCounts>,
    unrecorded: Unrecorded,
    pub port: PortStats,
}

impl Account {
    #[inline]
    fn advance_clocks(&mut self, arrival: Arrival, promise: Promise) {
        // Which is later depends on the flow, so a branch would often be guessed wrong.
        let later = |a: Time, b: Time| select_unpredictable(a > b, a, b);
        self.real_clock = later(self.real_clock, arrival.real.into()) + promise.service;
        self.service_clock = later(self.service_clock, arrival.service.into()) + promise.service;
    }
}

impl Audit {
    pub fn new(flows: usize) -> Self {
        Self {
            accounts: (0..flows).map(|_| Account::default()).collect(),
            misses: vec![Misses::default(); flows],
            delays: DelayCounts::new(),
            unrecorded: Unrecorded {
                delays: [Default::default(); BURST],
                count: 0,
            },
            port: PortStats {
                link_up: true,
                ..PortStats::default()
            },
        }
    }

    /// Starts a flow's figures again, and returns the histogram it had.
    pub fn reset(
        &mut self,
        flow: FlowId,
        delays: Option<Box<DelayCounts>>,
    ) -> Option<Box<DelayCounts>> {
        self.record_delays();
        self.misses[flow.index()] = Misses::default();
        let fresh = Account {
            delays,
            ..Account::default()
        };
        std::mem::replace(&mut self.accounts[flow.index()], fresh).delays
    }

    #[inline]
    pub fn preload(&self, flow: FlowId) {
        black_box(
            self.accounts
                .get(flow.index())
                .map_or(0, |account| account.tx_packets),
        );
    }

    #[inline(always)]
    pub fn sent(&mut self, sent: &Sent, tx_ahead: Time) -> Departure {
        let account = &mut self.accounts[sent.flow.index()];
        let delay = sent
            .real_end
            .to_nanos_wrapping()
            .saturating_sub(sent.arrival.real);
        account.tx_packets += 1;
        account.tx_bytes += u64::from(sent.frame_len.0);
        if delay > account.max_delay {
            account.max_delay = delay;
            self.port.max_delay = self.port.max_delay.max(delay);
        }
        let bucket = Bucket::of(delay);
        self.unrecorded.delays[self.unrecorded.count % BURST] = (sent.flow, bucket);
        self.unrecorded.count += usize::from(account.delays.is_some());
        self.port.tx_packets += 1;
        self.port.tx_bytes += u64::from(sent.frame_len.0);
        self.port.tx_charged_bytes += u64::from(sent.charged.0);
        self.delays.count(bucket);

        let mut deadline = None;
        if let Some(promise) = sent.promise {
            account.advance_clocks(sent.arrival, promise);
            let due = account.real_clock.wrapping_add(promise.beta) + tx_ahead;
            deadline = Some(due);
            if sent.real_end > due + ROUNDING {
                let due_in_service = account.service_clock.wrapping_add(promise.beta) + ROUNDING;
                self.count_late(sent.flow, sent.service_end <= due_in_service);
            }
        }
        if self.unrecorded.count == BURST {
            self.record_delays();
        }
        Departure {
            flow: sent.flow,
            at: sent.real_end,
            deadline,
        }
    }

    #[cold]
    fn record_delays(&mut self) {
        let count = std::mem::take(&mut self.unrecorded.count);
        for &(flow, bucket) in &self.unrecorded.delays[..count] {
            if let Some(delays) = &mut self.accounts[flow.index()].delays {
                delays.count(bucket);
            }
        }
    }

    #[inline(always)]
    fn count_late(&mut self, flow: FlowId, stalled: bool) {
        let misses = &mut self.misses[flow.index()];
        if stalled {
            misses.late_stalled += 1;
            self.port.late_stalled += 1;
        } else {
            misses.late += 1;
            self.port.late += 1;
        }
    }

    #[inline]
    pub fn dropped(&mut self, flow: FlowId, reason: DropReason) {
        self.misses[flow.index()].dropped += 1;
        self.port.drops[reason] += 1;
    }

    /// The guaranteed-rate clock of the flow's last packet sent, in service time.
    pub fn service_clock(&self, flow: FlowId) -> Time {
        self.accounts[flow.index()].service_clock
    }

    /// A packet was stamped and then dropped. It used its flow's rate all the same.
    pub fn forfeited(&mut self, flow: FlowId, arrival: Arrival, promise: Promise) {
        self.accounts[flow.index()].advance_clocks(arrival, promise);
    }

    /// A packet counted as sent never left after all.
    pub fn unsent(&mut self, flow: FlowId, frame_len: Bytes, charged: Bytes) {
        let take_back = |count: &mut u64, amount: u32| *count = count.saturating_sub(amount.into());
        let account = &mut self.accounts[flow.index()];
        take_back(&mut account.tx_packets, 1);
        take_back(&mut account.tx_bytes, frame_len.0);
        take_back(&mut self.port.tx_packets, 1);
        take_back(&mut self.port.tx_bytes, frame_len.0);
        take_back(&mut self.port.tx_charged_bytes, charged.0);
    }

    /// Restarts a flow's clocks from now, with what they were ahead by taken at the new rate.
    pub fn restart(&mut self, flow: FlowId, (old, new): (Rate, Rate), real: Time, service: Time) {
        let account = &mut self.accounts[flow.index()];
        for (clock, now) in [
            (&mut account.real_clock, real),
            (&mut account.service_clock, service),
        ] {
            let ahead = clock.saturating_sub(now).0.saturating_mul(old.0.into());
            *clock = now + Time(ahead / u128::from(new.max(Rate::MIN).0));
        }
    }

    /// The flow's counters. Its histogram, if it has one, trades places with `spare`.
    pub fn read_flow(&mut self, flow: FlowId, spare: &mut Option<Box<DelayCounts>>) -> FlowStats {
        self.record_delays();
        let (account, misses) = (&mut self.accounts[flow.index()], self.misses[flow.index()]);
        if account.delays.is_some() && spare.is_some() {
            std::mem::swap(&mut account.delays, spare);
        }
        FlowStats {
            tx_packets: account.tx_packets,
            tx_bytes: account.tx_bytes,
            dropped: misses.dropped,
            late: misses.late,
            late_stalled: misses.late_stalled,
            max_delay: account.max_delay,
            ..FlowStats::default()
        }
    }

    /// The port's counters. Its histogram trades places with `spare`.
    pub fn read_port(&mut self, spare: &mut Option<Box<DelayCounts>>) -> PortStats {
        if let Some(spare) = spare {
            std::mem::swap(&mut self.delays, spare);
        }
        self.port
    }
}
