//! The limit on flooding.
//!
//! It is for traffic that no flow has admitted, and only an egress port's classifier can tell which
//! that is. So a port that has matches applies the limit itself. For all the others the receiving
//! worker applies it once, before it makes any copy.

use shiftplane_sched::Nanos;

use super::vlan;
use crate::places::Places;
use crate::{Burst, Frame};

const SECOND: u64 = 1_000_000_000;
/// Senders are hashed into this many reserves, which together are one more allowance.
const RESERVES: usize = 32;
const ARP: [u8; 2] = [0x08, 0x06];
/// IPv6 sends neighbour solicitations to addresses that start with these bytes.
const SOLICITED_NODE: [u8; 3] = [0x33, 0x33, 0xff];

/// The time that one frame takes of an allowance, which holds a second.
#[derive(Clone, Copy)]
pub(crate) struct FloodLimit {
    interval: Nanos,
    reserve_interval: Nanos,
}

/// What one receive queue has used of the limit. Each time is when an allowance will be whole again.
#[derive(Clone, Default)]
pub(crate) struct FloodMeter {
    common: Nanos,
    /// For address resolution once `common` is spent, so that a storm leaves hosts able to talk.
    reserves: [Nanos; RESERVES],
}

/// Frames on their way to one egress port.
pub(crate) struct Forwarded<F> {
    pub frames: Burst<F>,
    /// The frames that were flooded and have yet to meet the limit.
    pub unmetered: Places,
}

impl FloodLimit {
    pub fn new(frames_per_second: u32) -> Self {
        let interval = |frames: u32| Nanos(SECOND.checked_div(frames.into()).unwrap_or(2 * SECOND));
        Self {
            interval: interval(frames_per_second),
            reserve_interval: interval(frames_per_second.div_ceil(RESERVES as u32)),
        }
    }
}

impl FloodMeter {
    pub fn allows(&mut self, frame: &[u8], limit: FloodLimit, now: Nanos) -> bool {
        take(&mut self.common, limit.interval, now)
            || reserve_of(frame)
                .is_some_and(|place| take(&mut self.reserves[place], limit.reserve_interval, now))
    }
}

impl<F: Frame> Forwarded<F> {
    pub fn new() -> Self {
        Self {
            frames: Burst::new(),
            unmetered: Places::default(),
        }
    }

    /// False if there is no room.
    #[inline]
    pub fn push(&mut self, frame: F, is_unmetered: bool) -> bool {
        let place = self.frames.len();
        let fits = self.frames.try_push(frame).is_ok();
        if fits {
            self.unmetered.add(place, is_unmetered);
        }
        fits
    }

    /// Drops the unmetered frames that `passes` refuses, given each one's place, and counts them.
    pub fn meter(&mut self, mut passes: impl FnMut(usize, &[u8]) -> bool) -> u64 {
        let (unmetered, before) = (std::mem::take(&mut self.unmetered), self.frames.len());
        let mut next = 0;
        self.frames.retain(|frame| {
            let place = next;
            next += 1;
            !unmetered.has(place) || passes(place, frame.headers())
        });
        (before - self.frames.len()) as u64
    }
}

fn take(whole_at: &mut Nanos, interval: Nanos, now: Nanos) -> bool {
    let next = (*whole_at).max(now) + interval;
    let allowed = next <= now + Nanos(SECOND);
    if allowed {
        *whole_at = next;
    }
    allowed
}

/// The sender's reserve, if the frame asks for a neighbour's address.
fn reserve_of(frame: &[u8]) -> Option<usize> {
    let ethertype_at = if vlan::tag_of(frame)?.is_some() {
        16
    } else {
        12
    };
    let resolves =
        frame.starts_with(&SOLICITED_NODE) || frame.get(ethertype_at..)?.starts_with(&ARP);
    let source = frame.get(6..12).filter(|_| resolves)?;
    Some(usize::from(source.iter().fold(0, |bits, byte| bits ^ byte)) % RESERVES)
}
