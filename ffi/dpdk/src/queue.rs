//! A started device's queues. A burst crosses into C in one call, in place.
//!
//! A burst holds [`Mbuf`]s, or a newtype of them that has the caller's own traits.

use std::sync::Arc;

use arrayvec::ArrayVec;
use bytemuck::TransparentWrapper;

use crate::{Device, Mbuf};

/// The only handle to one receive queue.
pub struct RxQueue {
    pub(crate) device: Arc<Device>,
    pub(crate) queue: u16,
}

impl RxQueue {
    /// Appends the frames that wait, as far as `burst` has room.
    #[inline]
    pub fn receive<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
    ) {
        const { assert!(N <= u16::MAX as usize) };
        let (held, room) = (burst.len(), burst.remaining_capacity() as u16);
        // SAFETY: the port runs and no other thread has this queue. An `M` is laid out as the
        // pointer, and the driver writes as many as it returns, which is at most `room`.
        unsafe {
            let free_slots = burst.as_mut_ptr().add(held).cast();
            let receive = |port| dpdk_sys::shim_rx_burst(port, self.queue, free_slots, room);
            burst.set_len(held + usize::from(self.device.burst(receive)));
        }
    }
}

/// The only handle to a device's transmit queue.
pub struct TxQueue {
    pub(crate) device: Arc<Device>,
    pub(crate) descriptors: u16,
}

impl TxQueue {
    /// The size of its ring.
    pub fn descriptors(&self) -> u16 {
        self.descriptors
    }

    /// Whether the driver calls the descriptor at `offset` unsent. Drivers differ on where offsets
    /// start, and some do not answer.
    pub fn is_pending(&mut self, offset: u16) -> Option<bool> {
        // SAFETY: the port runs and no other thread has this queue.
        let pending = unsafe { dpdk_sys::shim_tx_pending(self.device.id, offset) };
        (pending >= 0).then_some(pending == 1)
    }

    /// Sends frames from the front of `burst`, and leaves those that the device has no room for.
    #[inline]
    pub fn transmit<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
    ) {
        const { assert!(N <= u16::MAX as usize) };
        let (frames, held) = (burst.len(), burst.as_mut_ptr());
        // SAFETY: the port runs and no other thread has this queue. The driver owns the prefix
        // that it counts, so those are overwritten without being dropped.
        unsafe {
            let transmit = |port| dpdk_sys::shim_tx_burst(port, held.cast(), frames as u16);
            let sent = usize::from(self.device.burst(transmit));
            if sent < frames {
                held.copy_from(held.add(sent), frames - sent);
            }
            burst.set_len(frames - sent);
        }
    }
}
