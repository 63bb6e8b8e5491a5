//! An egress port joined to its device.

use shiftplane_sched::{FlowId, Nanos};

use super::ring_watch::RingWatch;
use crate::{BURST, Burst, Departure, DropReason, Egress, Frame, Outlet, PortId, TxQueue};

/// More than a poll receives, so that a backlog shrinks when the CPU is the limit.
const BURSTS_PER_POLL: usize = 4;
/// A device that takes nothing for this long is stuck. The longest pause frame at 1 Gbit/s
/// lasts a third of it.
const STUCK_AFTER: Nanos = Nanos(100_000_000);

/// Frames that the port has sent and the device has yet to take.
struct Staged<F> {
    frames: Burst<F>,
    /// The flows of the last `added` frames, of which the device may have taken the first few.
    flows: [FlowId; BURST],
    added: usize,
    /// Freed together.
    dropped: Burst<F>,
}

impl<F: Frame> Staged<F> {
    #[inline]
    fn free_dropped(&mut self) {
        if !self.dropped.is_empty() {
            F::free_all(&mut self.dropped);
        }
    }
}

impl<F: Frame> Outlet<F> for Staged<F> {
    #[inline]
    fn has_room(&self) -> bool {
        self.added < BURST
    }

    #[inline]
    fn sent(&mut self, frame: F, departure: Departure) {
        self.flows[self.added % BURST] = departure.flow;
        self.added += 1;
        // Cannot fail: `frames` holds no more than `added`.
        let _ = self.frames.try_push(frame);
    }

    #[inline]
    fn dropped(&mut self, frame: F, _flow: FlowId, _reason: DropReason) {
        if self.dropped.is_full() {
            self.free_dropped();
        }
        let _ = self.dropped.try_push(frame);
    }
}

pub struct Output<T: TxQueue> {
    pub egress: Egress<T::Frame>,
    device: T,
    staged: Staged<T::Frame>,
    /// Since when the device has taken none of the staged frames.
    refusing_since: Option<Nanos>,
    /// Whether it has taken nothing since it last had a frame dropped for that.
    stuck: bool,
    ring: RingWatch,
    /// Whether the device has held the port up since this was last cleared.
    pub device_was_slow: bool,
}

impl<T: TxQueue> Output<T> {
    pub fn new(egress: Egress<T::Frame>, device: T) -> Self {
        Self {
            egress,
            device,
            staged: Staged {
                frames: Burst::new(),
                flows: [FlowId::default(); BURST],
                added: 0,
                dropped: Burst::new(),
            },
            refusing_since: None,
            stuck: false,
            device_was_slow: false,
            ring: RingWatch::default(),
        }
    }

    #[inline]
    pub fn receive(&mut self, burst: &mut Burst<T::Frame>, in_port: PortId, times: (Nanos, Nanos)) {
        self.egress.receive(burst, in_port, times, &mut self.staged);
        self.staged.free_dropped();
    }

    /// Hands the device what is due. Tells whether the port has any frame left.
    #[inline]
    pub fn transmit(&mut self, now: Nanos) -> bool {
        let lag_time = |frames| self.egress.time_for_frames(frames);
        if self.ring.should_wait(&mut self.device, now, lag_time) && self.egress.link_is_up() {
            self.device_was_slow = true;
            return true;
        }
        for _ in 0..BURSTS_PER_POLL {
            if self.egress.queued() > 0 && self.refusing_since.is_none() {
                let passed = self.staged.frames.len();
                self.egress.dequeue(now, &mut self.staged);
                self.staged.frames[passed..]
                    .iter()
                    .for_each(Frame::prefetch);
                self.staged.free_dropped();
            }
            let was_full = !self.staged.has_room();
            if self.staged.frames.is_empty() || !self.flush(now) || !was_full {
                break;
            }
        }
        self.egress.queued() > 0 || !self.staged.frames.is_empty()
    }

    /// Tells whether the device took every staged frame.
    #[inline]
    fn flush(&mut self, now: Nanos) -> bool {
        let offered = self.staged.frames.len();
        self.ring
            .transmit(&mut self.device, &mut self.staged.frames);
        if self.staged.frames.len() < offered {
            self.ring
                .handed_over(offered - self.staged.frames.len(), || {
                    self.egress.drained_by()
                });
            (self.refusing_since, self.stuck) = (None, false);
        } else {
            self.refused(now);
        }
        if self.staged.frames.is_empty() {
            (self.staged.added, self.refusing_since) = (0, None);
        }
        self.staged.frames.is_empty()
    }

    /// Some drivers stop at a frame they cannot send and never take it. Dropping the first frame
    /// frees those; a device that is truly stuck then loses one frame in each further period.
    #[cold]
    fn refused(&mut self, now: Nanos) {
        if !self.egress.link_is_up() {
            return self.drop_staged(BURST, DropReason::LinkDown);
        }
        self.device_was_slow = true;
        let since = *self.refusing_since.get_or_insert(now);
        if now.saturating_sub(since) >= STUCK_AFTER {
            self.drop_staged(1, DropReason::DeviceRefused);
            (self.refusing_since, self.stuck) = (Some(now), true);
        }
    }

    fn drop_staged(&mut self, most: usize, reason: DropReason) {
        let Staged {
            frames,
            flows,
            added,
            ..
        } = &mut self.staged;
        let flows = &flows[*added - frames.len()..];
        for (frame, &flow) in frames.drain(..most.min(frames.len())).zip(flows) {
            self.egress.take_back(&frame, flow, reason);
        }
    }

    /// Drops every frame that the port still has.
    pub fn halt(&mut self) {
        self.drop_staged(BURST, DropReason::Shutdown);
        self.egress
            .purge(usize::MAX, DropReason::Shutdown, &mut self.staged);
        self.staged.free_dropped();
    }

    pub fn is_stuck(&self, now: Nanos) -> bool {
        let backed_up = self.ring.backed_up_since();
        self.stuck || backed_up.is_some_and(|since| now.saturating_sub(since) >= STUCK_AFTER)
    }

    pub fn staged(&self) -> usize {
        self.staged.frames.len()
    }
}
