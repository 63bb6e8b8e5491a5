//! The flows and the packets that every scheduler is given.

use rand::distr::{Distribution, weighted::WeightedIndex};
use rand::{Rng, SeedableRng, rngs::SmallRng, seq::SliceRandom};
use shiftplane_sched::Rate;

/// Fast enough that no subject ever waits for the wire.
pub const PORT_RATE: Rate = Rate::MAX;
/// An operator's eight plans, which are scaled until the flows fill the port.
pub const PLANS: [f64; 8] = [10., 25., 50., 100., 200., 300., 500., 1000.];
const SPREAD_PLANS: u32 = 256;
/// Simple IMIX without the FCS: 7 small, 4 medium, 1 large.
pub const IMIX: [usize; 12] = [60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 590, 60];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Case {
    /// 256 packets queued, on flows drawn evenly.
    Sparse,
    /// Four packets queued for each flow, on flows drawn in proportion to their rates.
    Saturated,
    /// Saturated, with frames of mixed lengths.
    Imix,
    /// Saturated, with 256 rates spread over three decades.
    Spread,
}

pub struct Workload {
    pub case: Case,
    pub plans: Vec<Rate>,
    pub plan_of_flow: Vec<u32>,
    /// The flow of each packet that is queued at the start.
    pub backlog: Vec<u32>,
    /// The flows of later packets, to be repeated. The length is a multiple of the burst.
    pub arrivals: Vec<u32>,
}

impl Case {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Workload {
    pub fn new(case: Case, flows: u32) -> Self {
        let mut random = SmallRng::seed_from_u64(1);
        let spread = |plan| 1000_f64.powf(f64::from(plan) / f64::from(SPREAD_PLANS - 1));
        let weights = match case {
            Case::Spread => (0..SPREAD_PLANS).map(spread).collect(),
            _ => PLANS.to_vec(),
        };
        let plan = |flow| (u64::from(flow) * weights.len() as u64 / u64::from(flows)) as u32;
        let mut plan_of_flow: Vec<_> = (0..flows).map(plan).collect();
        plan_of_flow.shuffle(&mut random);
        let flow_weights = || plan_of_flow.iter().map(|&plan| weights[plan as usize]);
        let scale = PORT_RATE.0 as f64 / flow_weights().sum::<f64>();

        let count = (8 * flows).max(1 << 20);
        let (mut backlog, arrivals): (Vec<_>, Vec<_>);
        if case == Case::Sparse {
            arrivals = (0..count).map(|_| random.random_range(0..flows)).collect();
            backlog = arrivals[arrivals.len() - 256..].to_vec();
        } else {
            let by_rate = WeightedIndex::new(flow_weights()).expect("weights are positive");
            arrivals = (0..count)
                .map(|_| by_rate.sample(&mut random) as u32)
                .collect();
            backlog = (0..4 * flows).map(|packet| packet % flows).collect();
            backlog.shuffle(&mut random);
        }
        Self {
            case,
            plans: weights
                .iter()
                .map(|weight| Rate((weight * scale) as u64))
                .collect(),
            plan_of_flow,
            backlog,
            arrivals,
        }
    }

    /// The length of the frame with this number.
    pub fn frame_len(&self, number: usize) -> usize {
        match self.case {
            Case::Imix => IMIX[number % IMIX.len()],
            _ => 60,
        }
    }
}
