//! How full a transmit ring is, from the status of its descriptors.
//!
//! Intel's drivers look at a descriptor next to the one that they ask the NIC to report on, so
//! with some NICs a frame that has left seems to wait for ever. A port that believed that would
//! never send again. A driver is therefore believed only after it has seen frames leave.

use dpdk_sys::shim_tx_ring;

/// Reports of departed frames that a driver must give before it is believed.
const PROOFS: u8 = 8;

pub(crate) struct RingDepth {
    ring: shim_tx_ring,
    pub handed_over: u64,
    proofs: u8,
}

impl RingDepth {
    pub fn new(ring: shim_tx_ring) -> Self {
        Self {
            ring,
            handed_over: 0,
            proofs: 0,
        }
    }

    /// `is_pending` asks the driver about the descriptor at an offset.
    pub fn exceeds(&mut self, frames: u64, is_pending: impl FnOnce(u16) -> Option<bool>) -> bool {
        let Some(pending) = self.offset_behind(frames).and_then(is_pending) else {
            return false;
        };
        // Until the ring has wrapped, it has descriptors that seem sent and never were used.
        if self.proofs < PROOFS && self.handed_over > self.ring.descriptors.into() {
            self.proofs = if pending { 0 } else { self.proofs + 1 };
        }
        pending && self.proofs == PROOFS
    }

    /// The offset of a descriptor that is pending only if more than `frames` are.
    fn offset_behind(&self, frames: u64) -> Option<u16> {
        let frames = u16::try_from(frames).ok()?;
        let from_next_free = self.ring.descriptors.checked_sub(frames)?.checked_sub(1)?;
        if self.ring.offsets_from_oldest {
            return Some(frames);
        }
        // A chain moves the descriptors that are reported on, which would void the proofs.
        (!self.ring.chains).then_some(from_next_free)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wrapped(offsets_from_oldest: bool) -> RingDepth {
        let mut depth = RingDepth::new(shim_tx_ring {
            descriptors: 512,
            offsets_from_oldest,
            ..shim_tx_ring::default()
        });
        depth.handed_over = 513;
        depth
    }

    #[test]
    fn either_kind_of_driver_tells_a_ring_of_100() {
        let from_oldest = |offset| Some(offset < 100);
        let from_next_free = |offset| Some(offset >= 512 - 100);
        let drivers: [(_, fn(u16) -> _); 2] = [(true, from_oldest), (false, from_next_free)];
        for (kind, driver) in drivers {
            let mut depth = wrapped(kind);
            assert!((0..PROOFS).all(|_| !depth.exceeds(200, driver)));
            let answers = [99, 100, 512, 70_000].map(|frames| depth.exceeds(frames, driver));
            assert_eq!(answers, [true, false, false, false]);
        }
    }

    #[test]
    fn a_driver_that_seldom_sees_a_frame_leave_is_not_believed() {
        let mut depth = wrapped(false);
        assert!((0..1000).all(|check| !depth.exceeds(32, |_| Some(check % 4 != 0))));
    }
}
