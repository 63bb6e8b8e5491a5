//! The VLAN-aware learning bridge that ports with no peer form. It has no spanning tree.

mod limit;
mod table;
mod vlan;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(crate) use limit::{FloodLimit, FloodMeter, Forwarded};
use shiftplane_sched::Nanos;
use table::Table;
pub use table::{Address, Station};
pub use vlan::Vlans;
pub(crate) use vlan::remove_priority_tag;

use crate::{DropReason, Frame, PortId};

/// 802.1D reserves the sixteen addresses from this one for the link alone.
const RESERVED: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0];

/// How the bridge is set up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BridgeSpec {
    /// By [`PortId`]; `None` for a port that has a peer.
    pub ports: Vec<Option<Vlans>>,
    /// Entries in the table, rounded up to a power of two. Each address has a choice of eight, so
    /// some find no room from about half full.
    pub table_size: usize,
    pub ageing: Nanos,
    /// Frames of no flow that each receive queue may flood to a port in a second, and in one burst.
    pub floods_per_second: u32,
}

/// What all workers share of the bridge.
pub struct Bridge {
    ports: Vec<Option<Vlans>>,
    table: Table,
    pub(crate) flood_limit: FloodLimit,
    /// By port, whether any of its flows has a match. Its owner writes this.
    has_matches: Vec<AtomicBool>,
}

/// What became of one received frame.
#[derive(Default)]
pub(crate) struct Outcome {
    pub copies: u64,
    pub dropped: Option<(DropReason, u64)>,
    /// Ports that the limit kept it from, though it went to others.
    pub limited: u64,
    pub not_learnt: bool,
}

/// A frame's place in the bridge.
#[derive(Clone, Copy)]
struct Entry {
    port: PortId,
    tag: Option<u16>,
    vlan: u16,
}

impl Bridge {
    pub fn new(spec: BridgeSpec) -> Self {
        Self {
            has_matches: spec.ports.iter().map(|_| AtomicBool::new(false)).collect(),
            ports: spec.ports,
            table: Table::new(spec.table_size, spec.ageing),
            flood_limit: FloodLimit::new(spec.floods_per_second),
        }
    }

    /// Adds a static entry, before any worker runs. False if the table has no room for it.
    pub fn pin(&self, address: Address, port: PortId) -> bool {
        self.table.pin(address, port)
    }

    /// Forgets the stations learnt on a port, as when its link drops.
    pub fn forget(&self, port: PortId) {
        self.table.forget(port);
    }

    /// The table, in no order. `now` is on the workers' clock.
    pub fn stations(&self, now: Nanos) -> impl Iterator<Item = Station> + '_ {
        self.table.stations(now)
    }

    pub fn table_size(&self) -> usize {
        self.table.size()
    }

    pub(crate) fn set_has_matches(&self, port: PortId, has_matches: bool) {
        if let Some(flag) = self.has_matches.get(port.index()) {
            flag.store(has_matches, Relaxed);
        }
    }

    /// Learns from a frame, and adds it or a copy to the burst of each port that it leaves by.
    #[inline]
    pub(crate) fn forward<F: Frame>(
        &self,
        frame: F,
        (in_port, now): (PortId, Nanos),
        meter: &mut FloodMeter,
        bursts: &mut [Forwarded<F>],
    ) -> Outcome {
        let mut outcome = Outcome::default();
        let result =
            self.inspect(frame.headers(), in_port)
                .and_then(|(entry, source, destination)| {
                    let address = |mac| Address {
                        vlan: entry.vlan,
                        mac,
                    };
                    outcome.not_learnt = !self.table.learn(address(source), in_port, now);
                    if destination[..5] == RESERVED[..5] && destination[5] < 16 {
                        return Err(DropReason::ReservedAddress);
                    }
                    match self.table.port_of(address(destination), now) {
                        Some(port) if port == in_port => Err(DropReason::SamePort),
                        Some(port) => self.send(frame, entry, (port, false), bursts),
                        None => {
                            let allowed = meter.allows(frame.headers(), self.flood_limit, now);
                            self.flood(frame, (entry, allowed), bursts, &mut outcome)
                        }
                    }
                });
        if let Err(reason) = result {
            outcome.dropped = Some((reason, 1 + outcome.dropped.map_or(0, |(_, copies)| copies)));
        }
        outcome
    }

    /// The frame's entry, source and destination.
    #[inline]
    fn inspect(&self, frame: &[u8], port: PortId) -> Result<(Entry, [u8; 6], [u8; 6]), DropReason> {
        let mac_at = |at: usize| frame.get(at..)?.first_chunk::<6>().copied();
        let (Some(destination), Some(source), Some(tag)) =
            (mac_at(0), mac_at(6), vlan::tag_of(frame))
        else {
            return Err(DropReason::Malformed);
        };
        if source[0] & 1 == 1 || source == [0; 6] {
            return Err(DropReason::Malformed);
        }
        let vlan = self.vlans(port).and_then(|vlans| vlans.admit(tag));
        let vlan = vlan.ok_or(DropReason::Vlan)?;
        Ok((Entry { port, tag, vlan }, source, destination))
    }

    /// Each port gets a copy of its own, so that tags and ECN marks never reach another's bytes.
    /// One that is not `allowed` by the limit still goes to the ports where a flow may take it.
    fn flood<F: Frame>(
        &self,
        frame: F,
        (entry, allowed): (Entry, bool),
        bursts: &mut [Forwarded<F>],
        outcome: &mut Outcome,
    ) -> Result<(), DropReason> {
        let carries = |port: &PortId| {
            self.vlans(*port)
                .is_some_and(|vlans| vlans.carries(entry.vlan))
        };
        let mut limited = 0;
        let mut ports = (0..self.ports.len() as u16)
            .map(PortId)
            .filter(|port| *port != entry.port && carries(port))
            .map(|port| (port, self.has_matches[port.index()].load(Relaxed)))
            .filter(|&(_, has_matches)| {
                limited += u64::from(!allowed && !has_matches);
                allowed || has_matches
            });
        let first = ports.next().ok_or(match allowed {
            true => DropReason::NoRoute,
            false => DropReason::FloodLimit,
        })?;
        let mut failed = 0;
        for port in ports {
            outcome.copies += 1;
            let sent = frame
                .duplicate()
                .is_some_and(|copy| self.send(copy, entry, port, bursts).is_ok());
            failed += u64::from(!sent);
        }
        outcome.limited = limited;
        outcome.dropped = (failed > 0).then_some((DropReason::NoBuffer, failed));
        self.send(frame, entry, first, bursts)
    }

    #[inline]
    fn send<F: Frame>(
        &self,
        mut frame: F,
        entry: Entry,
        (port, is_unmetered): (PortId, bool),
        bursts: &mut [Forwarded<F>],
    ) -> Result<(), DropReason> {
        let (vlans, burst) = self
            .vlans(port)
            .zip(bursts.get_mut(port.index()))
            .ok_or(DropReason::NoRoute)?;
        let is_sent =
            vlans.dress(&mut frame, entry.tag, entry.vlan) && burst.push(frame, is_unmetered);
        is_sent.then_some(()).ok_or(DropReason::NoBuffer)
    }

    #[inline]
    fn vlans(&self, port: PortId) -> Option<&Vlans> {
        self.ports.get(port.index())?.as_ref()
    }
}
