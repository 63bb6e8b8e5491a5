//! A port with sources on one side and a ledger of what came out on the other.

use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, Departure, DropReason, Egress, FlowStats, FlowTerms, Frame, Outlet, PortSpec,
    PortStats, Reply,
};

pub const MICROSECOND: u64 = 1_000;
pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1_000_000_000;
pub const MBIT: u64 = 1_000_000;
pub const GBIT: u64 = 1_000_000_000;
/// Ethernet's preamble, gap and FCS.
pub const OVERHEAD: u32 = 24;

pub const PROMISING: [Discipline; 3] = [Discipline::TimeShift, Discipline::Fmcf, Discipline::Mcf];

pub fn spec(rate: u64, discipline: Discipline) -> PortSpec {
    PortSpec {
        discipline,
        max_flows: 64,
        ..PortSpec::new(Rate(rate))
    }
}

/// A frame with no bytes behind it.
pub struct Token {
    pub len: u32,
    pub number: u64,
    pub sent_at: u64,
}

impl Frame for Token {
    fn length(&self) -> Bytes {
        Bytes(self.len)
    }

    fn headers(&self) -> &[u8] {
        &[]
    }
}

/// Sends `burst` frames at a time, at an average of `rate`.
#[derive(Clone, Copy)]
pub struct Source {
    pub flow: u32,
    pub rate: u64,
    pub len: u32,
    pub burst: u64,
    pub start: u64,
    pub sent: u64,
}

impl Source {
    pub fn new(flow: u32, rate: u64, len: u32) -> Self {
        Self {
            flow,
            rate,
            len,
            burst: 1,
            start: 0,
            sent: 0,
        }
    }

    fn due(&self) -> u64 {
        let bits =
            u128::from(self.sent / self.burst * self.burst) * u128::from(self.len + OVERHEAD) * 8;
        self.start + (bits * u128::from(SECOND)).div_ceil(self.rate.into()) as u64
    }
}

#[derive(Clone, Copy, Default, Debug)]
pub struct Tally {
    pub packets: u64,
    pub charged_bytes: u64,
    pub dropped: u64,
    pub longest_delay: u64,
    last_number: u64,
}

impl Tally {
    pub fn rate(&self, nanos: u64) -> f64 {
        self.charged_bytes as f64 * 8.0 * SECOND as f64 / nanos as f64
    }
}

/// Counts by flow, and fails on a reordered packet.
pub struct Tallies(pub Vec<Tally>);

impl Outlet<Token> for Tallies {
    fn sent(&mut self, frame: Token, departure: Departure) {
        let tally = &mut self.0[departure.flow.index()];
        assert!(frame.number > tally.last_number, "reordered");
        tally.last_number = frame.number;
        tally.packets += 1;
        tally.charged_bytes += u64::from(frame.len + OVERHEAD);
        tally.longest_delay = tally
            .longest_delay
            .max(departure.at.to_nanos().0 - frame.sent_at);
    }

    fn dropped(&mut self, _frame: Token, flow: FlowId, _reason: DropReason) {
        self.0[flow.index()].dropped += 1;
    }
}

pub struct Rig {
    pub port: Egress<Token>,
    pub sources: Vec<Source>,
    pub out: Tallies,
    pub now: u64,
    offered: u64,
}

impl Rig {
    pub fn new(spec: PortSpec) -> Self {
        Self {
            port: Egress::new(spec),
            sources: Vec::new(),
            out: Tallies(vec![Tally::default(); spec.max_flows as usize + 1]),
            now: 0,
            offered: 0,
        }
    }

    pub fn apply(&mut self, action: Action) -> Reply {
        self.port.apply(action, Nanos(self.now))
    }

    pub fn admit(&mut self, flow: u32, terms: FlowTerms) {
        let (flow, delays) = (FlowId(flow), None);
        assert!(matches!(
            self.apply(Action::Admit {
                flow,
                terms,
                delays
            }),
            Reply::Done
        ));
    }

    /// Admits a flow at `reserved`, and offers it `offered` in frames of `len`.
    pub fn add(&mut self, flow: u32, reserved: u64, offered: u64, len: u32) {
        self.admit(flow, FlowTerms::new(Rate(reserved)));
        self.offer(Source::new(flow, offered, len));
    }

    /// Admits a flow that declares its burst, and keeps to it.
    pub fn add_conforming(&mut self, source: Source) -> Option<Nanos> {
        let (spec, rate) = (*self.port.spec(), Rate(source.rate));
        let burst = Bytes(source.burst as u32 * (source.len + OVERHEAD));
        let terms = FlowTerms {
            set_aside: spec.buffers_for(rate, burst, Bytes(source.len)),
            queue_limit: spec.backlog_bound(rate, burst),
            ..FlowTerms::new(rate)
        };
        self.admit(source.flow, terms);
        self.offer(source);
        spec.delay_bound(rate, burst)
    }

    pub fn offer(&mut self, source: Source) {
        self.sources.push(Source {
            start: self.now,
            ..source
        });
    }

    /// Polls every `interval` for `duration`.
    pub fn run(&mut self, duration: u64, interval: u64) {
        let end = self.now + duration;
        while self.now < end {
            for source in &mut self.sources {
                while source.due() <= self.now {
                    source.sent += 1;
                    self.offered += 1;
                    let frame = Token {
                        len: source.len,
                        number: self.offered,
                        sent_at: self.now,
                    };
                    self.port
                        .enqueue(frame, FlowId(source.flow), Nanos(self.now), &mut self.out);
                }
            }
            self.port.dequeue(Nanos(self.now), &mut self.out);
            self.now += interval;
        }
    }

    /// Runs, and returns each flow's delivered rate over just that time.
    pub fn measure(&mut self, duration: u64, interval: u64) -> Vec<f64> {
        let before = self.out.0.clone();
        self.run(duration, interval);
        let flows = self.out.0.iter().zip(before);
        flows
            .map(|(after, before)| after.rate(duration) - before.rate(duration))
            .collect()
    }

    pub fn flow(&mut self, flow: u32) -> FlowStats {
        let (flow, spare) = (FlowId(flow), None);
        let Reply::Flow(stats, _) = self.apply(Action::ReadFlow { flow, spare }) else {
            panic!("no flow stats")
        };
        stats
    }

    /// Also checks that every packet offered is accounted for.
    pub fn stats(&mut self) -> PortStats {
        let Reply::Port(stats, _) = self.apply(Action::ReadPort { spare: None }) else {
            panic!("no port stats")
        };
        let accounted = stats.tx_packets + stats.drops.total() + u64::from(stats.queued_packets);
        assert_eq!(accounted, self.offered);
        stats
    }
}

#[track_caller]
pub fn assert_within(measured: f64, expected: u64, share: f64) {
    let error = measured / expected as f64 - 1.0;
    assert!(
        error.abs() <= share,
        "{measured} is {:.3}% off {expected}",
        error * 100.0
    );
}
