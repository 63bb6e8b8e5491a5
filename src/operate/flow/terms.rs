//! A flow's terms as flags.

use shiftplane_control::spec::{FlowSpec, Match, Matches, Name};
use shiftplane_control::units::{RateSpec, Size, Span};

#[derive(clap::Args)]
#[group(skip)]
pub struct Terms {
    /// The egress port
    #[arg(long)]
    pub port: Option<Name>,
    /// The reserved rate: 2Mbit, 25% of the port, or auto for the least that meets --max-delay
    #[arg(long)]
    pub rate: Option<RateSpec>,
    /// Its packets, as in proto=udp,dst_port=5004-5100. Repeat it for alternatives
    #[arg(long = "match", value_name = "FIELDS")]
    matches: Vec<Match>,
    /// The most that it sends at once. This earns a delay bound and buffers of its own
    #[arg(long, value_name = "SIZE")]
    burst: Option<Size>,
    /// Refuse it if its delay bound would be longer
    #[arg(long, value_name = "TIME")]
    max_delay: Option<Span>,
    /// With --rate auto, its long-term rate
    #[arg(long, value_name = "RATE")]
    sustained: Option<RateSpec>,
    /// Its shortest frame. A longer one needs fewer buffers
    #[arg(long, value_name = "SIZE")]
    min_frame: Option<Size>,
    /// The most that it may send, however much is spare
    #[arg(long, value_name = "RATE")]
    ceiling: Option<RateSpec>,
    /// Give what it sends beyond its terms fair sub-queues, CoDel and ECN
    #[arg(long)]
    aqm: bool,
    /// The most that may wait in its queue
    #[arg(long, value_name = "SIZE")]
    queue_limit: Option<Size>,
    /// Its d, under delay-edd, rc-edd, rcsp or psrg
    #[arg(long, value_name = "TIME")]
    delay: Option<Span>,
    /// Among overlapping matches, the higher wins
    #[arg(long, allow_negative_numbers = true)]
    priority: Option<i32>,
}

/// A term that a flow can do without.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Optional {
    Match,
    Burst,
    #[value(alias = "max_delay")]
    MaxDelay,
    Sustained,
    #[value(alias = "min_frame")]
    MinFrame,
    Ceiling,
    Aqm,
    #[value(alias = "queue_limit")]
    QueueLimit,
    Delay,
}

impl Terms {
    /// Replaces the terms that were given.
    pub fn apply_to(self, flow: &mut FlowSpec) {
        if let Some(port) = self.port {
            flow.port = port;
        }
        if !self.matches.is_empty() {
            flow.matches = Matches(self.matches.into());
        }
        if let Some(RateSpec::Fixed(_) | RateSpec::Share(_)) = self.rate {
            flow.sustained = None;
        }
        flow.rate = self.rate.unwrap_or(flow.rate);
        flow.burst = self.burst.or(flow.burst);
        flow.max_delay = self.max_delay.or(flow.max_delay);
        flow.sustained = self.sustained.or(flow.sustained);
        flow.min_frame = self.min_frame.or(flow.min_frame);
        flow.ceiling = self.ceiling.or(flow.ceiling);
        flow.aqm |= self.aqm;
        flow.queue_limit = self.queue_limit.or(flow.queue_limit);
        flow.delay = self.delay.or(flow.delay);
        flow.priority = self.priority.unwrap_or(flow.priority);
    }
}

impl Optional {
    pub fn take_from(self, flow: &mut FlowSpec) {
        match self {
            Self::Match => flow.matches = Matches::default(),
            Self::Burst => flow.burst = None,
            Self::MaxDelay => flow.max_delay = None,
            Self::Sustained => flow.sustained = None,
            Self::MinFrame => flow.min_frame = None,
            Self::Ceiling => flow.ceiling = None,
            Self::Aqm => flow.aqm = false,
            Self::QueueLimit => flow.queue_limit = None,
            Self::Delay => flow.delay = None,
        }
    }
}
