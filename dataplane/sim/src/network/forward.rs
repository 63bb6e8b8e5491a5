//! One packet's way along its route.

use std::cmp::Reverse;

use shiftplane_sched::{Nanos, Time};
use shiftplane_switch::{Departure, DropReason};

use super::piece::{Gathered, Piece};
use super::{Fate, Fault, NANOSECOND, Simulation};
use crate::Hop;

impl Simulation {
    /// A piece reaches the port of its hop, now.
    pub(super) fn arrive(&mut self, mut piece: Piece) -> Result<(), Fault> {
        let hop = self.hop_of(&piece);
        if hop.crossing.reassemble {
            match self.gather(&mut piece, None) {
                Some(Ok(())) => {}
                Some(Err(reason)) => {
                    self.end(&piece, Err(reason), None);
                    return Ok(());
                }
                None => return Ok(()),
            }
        }
        self.run_port(hop.port, self.now);
        let longest = self.ports[hop.port].spec().max_frame;
        while hop.crossing.fragment && piece.len > longest {
            piece.len -= longest;
            self.queue(
                hop,
                Piece {
                    len: longest,
                    greedy: None,
                    ..piece.clone()
                },
            )?;
        }
        self.queue(hop, piece)?;
        self.pass_on_exits();
        self.set_alarm(hop.port, self.now);
        Ok(())
    }

    pub(super) fn run_port(&mut self, port: usize, limit: Nanos) {
        loop {
            let done = self.ports[port].run_until(limit, &mut self.exits);
            self.pass_on_exits();
            if done {
                return;
            }
        }
    }

    fn hop_of(&self, piece: &Piece) -> Hop {
        self.routes[piece.route.index()][usize::from(piece.hop)]
    }

    fn queue(&mut self, hop: Hop, piece: Piece) -> Result<(), Fault> {
        let packet = piece.number;
        (self.ports[hop.port].take_in(piece, hop.flow, self.now, &mut self.exits))
            .map_err(|cause| Fault::Rate { packet, cause })
    }

    fn pass_on_exits(&mut self) {
        if self.exits.0.is_empty() {
            return;
        }
        let mut exits = std::mem::take(&mut self.exits.0);
        for (mut piece, exit) in exits.drain(..) {
            if let Some(source) = piece.greedy.take() {
                self.replace(source, exit.is_ok());
            }
            match exit {
                Ok(departure) => self.forward(piece, departure),
                Err(reason) if self.gather(&mut piece, Some(reason)).is_some() => {
                    self.end(&piece, Err(reason), None)
                }
                Err(_) => {}
            }
        }
        self.exits.0 = exits;
    }

    /// After a drop a greedy source waits a frame's time, or a full queue would stop the clock.
    fn replace(&mut self, source: u32, was_sent: bool) {
        let wait = if was_sent {
            Nanos::ZERO
        } else {
            self.generators[source as usize]
                .port
                .link()
                .frame_time()
                .to_nanos()
        };
        self.emissions
            .push(Reverse((self.now + wait + NANOSECOND, source)));
    }

    fn forward(&mut self, mut piece: Piece, departure: Departure) {
        let crossing = self.hop_of(&piece).crossing;
        let far_end = |time: Time| (time + crossing.propagation.into()).to_nanos();
        let held_until = departure.deadline.filter(|_| crossing.jitter_control);
        let at = far_end(departure.at.max(held_until.unwrap_or_default()));
        piece.late |= departure.is_late();
        piece.hop += 1;
        if usize::from(piece.hop) < self.routes[piece.route.index()].len() {
            self.flights += 1;
            self.in_flight
                .insert((at.max(self.now + NANOSECOND), self.flights), piece);
        } else if let Some(whole) = self.gather(&mut piece, None) {
            let deadline = whole.ok().and(departure.deadline).map(far_end);
            self.end(&piece, whole.map(|()| at), deadline);
        }
    }

    /// Accounts for a piece. Once all of its packet is accounted for, makes it that packet and
    /// tells whether any part was lost.
    fn gather(
        &mut self,
        piece: &mut Piece,
        lost: Option<DropReason>,
    ) -> Option<Result<(), DropReason>> {
        if piece.len == piece.whole {
            return Some(lost.map_or(Ok(()), Err));
        }
        let before = self.fragmented.remove(&piece.number).unwrap_or_default();
        let gathered = Gathered {
            bytes: before.bytes + piece.len,
            late: before.late || piece.late,
            lost: before.lost.or(lost),
        };
        if gathered.bytes < piece.whole {
            self.fragmented.insert(piece.number, gathered);
            return None;
        }
        (piece.len, piece.late) = (piece.whole, gathered.late);
        Some(gathered.lost.map_or(Ok(()), Err))
    }

    fn end(
        &mut self,
        piece: &Piece,
        departure: Result<Nanos, DropReason>,
        deadline: Option<Nanos>,
    ) {
        let fate = Fate {
            number: piece.number,
            route: piece.route,
            bytes: piece.whole,
            arrival: piece.entered,
            departure,
            deadline,
            late: piece.late,
        };
        let first_port = &self.ports[self.routes[piece.route.index()][0].port];
        self.outcome
            .count(&fate, first_port.spec().charge(piece.whole));
        self.ended += 1;
        if let Some(fates) = &mut self.fates {
            let place = fates.len() - (self.entered - piece.number) as usize;
            fates[place] = Some(fate);
        }
    }
}
