//! Keeps a standing queue from building in a NIC's ring, where no scheduler can reorder it.
//!
//! A NIC falls behind the port's model of its wire when it is paused, or slower than its port's
//! rate. Where it can tell how many frames it holds, the port notices and waits for it. Where it
//! cannot, the only sign is a full ring, and the port then waits as long as a ring takes to leave.

use shiftplane_sched::{Bytes, Nanos, Pace};

use crate::{Burst, Frame, Ring, TxQueue};

/// The time allowed for a NIC to fetch a frame and to report that it has left.
const REPORTING_TIME: Nanos = Nanos(10_000);
/// Frames between checks. Each check costs a read of the NIC's ring.
const CHECK_EVERY: u64 = 64;
/// How many frames' lengths are kept: more than a ring and a burst.
const HISTORY: usize = 2048;
/// Ethernet's shortest frame, and its FCS, preamble and gap.
const SHORTEST: u32 = 60;
const OVERHEAD: u32 = 24;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Counting,
    /// By the model, the first `frames` will have been reported by `reported_by`.
    Expecting {
        frames: u64,
        reported_by: Nanos,
    },
    /// The ring was full, and has now taken every frame that waited for it.
    Overflowed,
    Draining {
        since: Nanos,
    },
    /// The frames that the NIC does not report are leaving.
    Settling {
        until: Nanos,
    },
}

pub struct RingWatch {
    state: State,
    handed_over: u64,
    next_check: u64,
    was_full: bool,
    /// By frame number.
    lengths: Box<[u16; HISTORY]>,
}

impl Default for RingWatch {
    fn default() -> Self {
        Self {
            state: State::default(),
            handed_over: 0,
            next_check: 0,
            was_full: false,
            lengths: Box::new([0; HISTORY]),
        }
    }
}

impl RingWatch {
    /// Offers `burst` to the device. Follow it with [`Self::handed_over`].
    #[inline]
    pub fn transmit<T: TxQueue>(&mut self, device: &mut T, burst: &mut Burst<T::Frame>) {
        if device.ring().is_none() {
            return device.transmit(burst);
        }
        for (number, frame) in (self.handed_over as usize..).zip(burst.iter()) {
            self.lengths[number % HISTORY] = frame.length().0 as u16;
        }
        device.transmit(burst);
        if std::mem::replace(&mut self.was_full, !burst.is_empty()) && burst.is_empty() {
            self.state = State::Overflowed;
        }
    }

    #[inline]
    pub fn handed_over(&mut self, frames: usize, gone_by: impl FnOnce() -> Nanos) {
        self.handed_over += frames as u64;
        if self.handed_over >= self.next_check && matches!(self.state, State::Counting) {
            self.next_check = self.handed_over + CHECK_EVERY;
            self.state = State::Expecting {
                frames: self.handed_over,
                reported_by: gone_by() + REPORTING_TIME,
            };
        }
    }

    /// Whether the port should hand over nothing for now. `time_at_port_rate` is about how long a
    /// number of frames take, for a link of unknown speed.
    #[inline]
    pub fn should_wait(
        &mut self,
        device: &mut impl TxQueue,
        now: Nanos,
        time_at_port_rate: impl FnOnce(u64) -> Nanos,
    ) -> bool {
        match self.state {
            State::Counting => return false,
            State::Expecting { reported_by, .. } if now < reported_by => return false,
            _ => {}
        }
        self.state = match device.ring() {
            Some(ring) => self.next_state(device, ring, now, time_at_port_rate),
            None => State::Counting,
        };
        matches!(self.state, State::Draining { .. } | State::Settling { .. })
    }

    fn next_state(
        &self,
        device: &mut impl TxQueue,
        ring: Ring,
        now: Nanos,
        time_at_port_rate: impl FnOnce(u64) -> Nanos,
    ) -> State {
        let unseen = u64::from(ring.unreported.unwrap_or(ring.descriptors));
        match self.state {
            State::Expecting { frames, .. }
                if device.holds_more_than(self.handed_over - frames + unseen) =>
            {
                State::Draining { since: now }
            }
            State::Overflowed if device.holds_more_than(unseen) => State::Draining { since: now },
            State::Draining { .. } if device.holds_more_than(unseen) => self.state,
            State::Overflowed | State::Draining { .. } => {
                let time = match ring.link_speed {
                    Some(speed) => Pace::of_wire(speed).time_for(self.last(unseen)).to_nanos(),
                    None => time_at_port_rate(unseen),
                };
                State::Settling { until: now + time }
            }
            State::Settling { until } if now < until => self.state,
            _ => State::Counting,
        }
    }

    /// What the last `frames` take on the wire.
    fn last(&self, frames: u64) -> Bytes {
        let first = self.handed_over.saturating_sub(frames);
        let length = |number| u32::from(self.lengths[number as usize % HISTORY]);
        let on_wire = (first..self.handed_over).map(|frame| length(frame).max(SHORTEST) + OVERHEAD);
        Bytes(on_wire.fold(0, u32::saturating_add))
    }

    /// Since when the NIC has been failing to empty its ring.
    pub fn backed_up_since(&self) -> Option<Nanos> {
        match self.state {
            State::Draining { since } => Some(since),
            _ => None,
        }
    }
}
