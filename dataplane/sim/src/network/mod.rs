//! The event loop.
//!
//! Within one nanosecond, sources send first, then packets arrive from other ports, and only then
//! does any port choose.

mod forward;
mod piece;
mod port;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap, VecDeque};

use piece::{Gathered, Piece};
use port::{Exits, Port};
use shiftplane_sched::{Bytes, Nanos, Rate, RateRefused};
use shiftplane_switch::DropReason;

use crate::source::Generator;
use crate::{Hop, Outcome, Plan, RouteId};

/// How many packets may be queued or in flight at once. They take about 2 GB.
const MAX_PACKETS_INSIDE: u64 = 1 << 24;
const END: Nanos = Nanos(u64::MAX);
const NANOSECOND: Nanos = Nanos(1);

/// A packet from outside. Offers come in order of time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offer<'a> {
    pub at: Nanos,
    pub route: RouteId,
    pub bytes: Bytes,
    /// Its own rate, under [`Plan::packet_rates`].
    pub rate: Option<Rate>,
    pub headers: &'a [u8],
}

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fate {
    /// Packets count from zero, in the order that they entered.
    pub number: u64,
    pub route: RouteId,
    pub bytes: Bytes,
    pub arrival: Nanos,
    /// When its last bit reached the end of its route.
    pub departure: Result<Nanos, DropReason>,
    /// The last hop's deadline, with that hop's propagation.
    pub deadline: Option<Nanos>,
    /// Whether it missed its deadline at any hop.
    pub late: bool,
}

/// Why a simulation cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("packet {packet} is refused: {cause}")]
    Rate { packet: u64, cause: RateRefused },
    #[error("a flow with a ceiling cannot have a rate per packet")]
    RateUnderCeiling,
    #[error(
        "more than {MAX_PACKETS_INSIDE} packets are queued or in flight; \
         offer less, or let the ports drop"
    )]
    TooManyInside,
}

/// A [`Plan`] in motion.
pub struct Simulation {
    ports: Vec<Port>,
    routes: Vec<Vec<Hop>>,
    generators: Vec<Generator>,
    emissions: BinaryHeap<Reverse<(Nanos, u32)>>,
    /// By arrival, then in the order sent.
    in_flight: BTreeMap<(Nanos, u64), Piece>,
    flights: u64,
    wakes: BinaryHeap<Reverse<(Nanos, usize)>>,
    fragmented: HashMap<u64, Gathered>,
    exits: Exits,
    now: Nanos,
    entered: u64,
    ended: u64,
    outcome: Outcome,
    /// The fates not yet taken, up to the last packet that entered.
    fates: Option<VecDeque<Option<Fate>>>,
}

impl Simulation {
    pub fn new(plan: &Plan) -> Result<Self, Fault> {
        let mut flows = plan.ports.iter().flat_map(|port| &port.flows);
        if plan.packet_rates && flows.any(|terms| terms.ceiling.is_some()) {
            return Err(Fault::RateUnderCeiling);
        }
        let mut ports: Vec<_> = plan
            .ports
            .iter()
            .map(|port| Port::new(port, plan))
            .collect();
        for hop in plan
            .routes
            .iter()
            .flat_map(|route| &route[..route.len() - 1])
        {
            ports[hop.port].watched = true;
        }
        let (mut generators, mut emissions) = (Vec::new(), BinaryHeap::new());
        for (index, source) in (0_u32..).zip(&plan.sources) {
            let port = *plan.first_port(source.route);
            let generator = Generator::new(*source, port, plan.seed, index.into());
            ports[plan.routes[source.route.index()][0].port].watched |= generator.is_greedy();
            emissions.extend(generator.first_times().map(|at| Reverse((at, index))));
            generators.push(generator);
        }
        Ok(Self {
            ports,
            routes: plan.routes.clone(),
            generators,
            emissions,
            in_flight: BTreeMap::new(),
            flights: 0,
            wakes: BinaryHeap::new(),
            fragmented: HashMap::new(),
            exits: Exits::default(),
            now: Nanos::ZERO,
            entered: 0,
            ended: 0,
            outcome: Outcome::new(plan.routes.len()),
            fates: None,
        })
    }

    /// Keeps every packet's fate for [`Self::next_fate`]. Call it before any packet enters.
    pub fn keep_fates(&mut self) {
        self.fates = Some(VecDeque::new());
    }

    /// The fate of the next packet in order of entry, once that is known.
    pub fn next_fate(&mut self) -> Option<Fate> {
        let fates = self.fates.as_mut()?;
        fates.front()?.as_ref()?;
        fates.pop_front()?
    }

    /// Runs up to the offer's time, and takes it in.
    pub fn offer(&mut self, offer: Offer) -> Result<(), Fault> {
        self.run_until(offer.at)?;
        self.now = self.now.max(offer.at);
        self.enter(Piece {
            route: offer.route,
            len: offer.bytes,
            rate: offer.rate,
            headers: offer.headers.into(),
            ..Piece::default()
        })
    }

    /// Carries out every event before `limit`.
    fn run_until(&mut self, limit: Nanos) -> Result<(), Fault> {
        while self.next_event().is_some_and(|at| at < limit) {
            self.step()?;
        }
        Ok(())
    }

    /// When a source, a link or a port that feeds one next acts.
    pub fn next_event(&self) -> Option<Nanos> {
        let emission = self.emissions.peek().map_or(END, |next| next.0.0);
        let arrival = self.in_flight.keys().next().map_or(END, |key| key.0);
        let wake = self.wakes.peek().map_or(END, |next| next.0.0);
        Some(emission.min(arrival).min(wake)).filter(|&at| at < END)
    }

    /// Carries out the next event, if there is one.
    pub fn step(&mut self) -> Result<(), Fault> {
        let Some(now) = self.next_event() else {
            return Ok(());
        };
        self.now = now;
        if let Some(&Reverse((at, source))) = self.emissions.peek()
            && at == now
        {
            self.emissions.pop();
            return self.emit(source);
        }
        if let Some(next) = self
            .in_flight
            .first_entry()
            .filter(|next| next.key().0 == now)
        {
            let piece = next.remove();
            return self.arrive(piece);
        }
        if let Some(Reverse((_, port))) = self.wakes.pop()
            && self.ports[port].wake_at.take_if(|at| *at == now).is_some()
        {
            self.run_port(port, now + NANOSECOND);
            self.set_alarm(port, now + NANOSECOND);
        }
        Ok(())
    }

    /// Runs until the sources have stopped and the network is empty.
    pub fn finish(&mut self) -> Result<&Outcome, Fault> {
        self.run_until(END)?;
        (0..self.ports.len()).for_each(|port| self.run_port(port, END));
        Ok(&self.outcome)
    }

    pub fn into_outcome(self) -> Outcome {
        self.outcome
    }

    fn emit(&mut self, source: u32) -> Result<(), Fault> {
        let generator = &mut self.generators[source as usize];
        if self.now >= generator.source.stop {
            return Ok(());
        }
        let (len, next) = generator.emit();
        self.emissions.extend(next.map(|at| Reverse((at, source))));
        let piece = Piece {
            route: generator.source.route,
            len,
            greedy: next.is_none().then_some(source),
            ..Piece::default()
        };
        self.enter(piece)
    }

    fn enter(&mut self, mut piece: Piece) -> Result<(), Fault> {
        if self.entered - self.ended >= MAX_PACKETS_INSIDE {
            return Err(Fault::TooManyInside);
        }
        (piece.number, piece.entered, piece.whole) = (self.entered, self.now, piece.len);
        if self.entered == 0 {
            self.outcome.start = self.now;
        }
        self.entered += 1;
        if let Some(fates) = &mut self.fates {
            fates.push_back(None);
        }
        self.arrive(piece)
    }

    fn set_alarm(&mut self, index: usize, earliest: Nanos) {
        let port = &mut self.ports[index];
        if port.watched
            && let Some(at) = port.next_start().map(|at| at.max(earliest))
            && port.wake_at.is_none_or(|set| at < set)
        {
            port.wake_at = Some(at);
            self.wakes.push(Reverse((at, index)));
        }
    }
}
