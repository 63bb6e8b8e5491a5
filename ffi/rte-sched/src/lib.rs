//! DPDK's `rte_sched`, with one pipe to a flow. Only the benchmarks link it.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;

use arrayvec::ArrayVec;
use bytemuck::TransparentWrapper;
use dpdk::{Eal, Mbuf};
use dpdk_sys::rte_mbuf;

unsafe extern "C" {
    fn peer_create(
        rate: u64,
        queue_size: u16,
        plans: *const u64,
        plan_count: u32,
        plan_of_pipe: *const u32,
        pipes: u32,
    ) -> *mut c_void;
    fn peer_enqueue(
        port: *mut c_void,
        mbufs: *mut *mut rte_mbuf,
        pipes: *const u32,
        pipe_mask: u32,
        count: u32,
    ) -> c_int;
    fn rte_sched_port_dequeue(port: *mut c_void, mbufs: *mut *mut rte_mbuf, room: u32) -> c_int;
    fn rte_sched_port_free(port: *mut c_void);
}

/// One port's scheduler. Dropping it frees the frames that it holds.
pub struct RteSched {
    port: NonNull<c_void>,
    pipe_mask: u32,
}

impl RteSched {
    /// `rate` and `plans` are in bytes a second. `None` if memory runs out, or unless
    /// `queue_size` and the number of pipes are powers of two.
    pub fn new(
        _: &Eal,
        rate: u64,
        queue_size: u16,
        plans: &[u64],
        plan_of_pipe: &[u32],
    ) -> Option<Self> {
        let (plan_count, pipes) = (
            u16::try_from(plans.len()).ok()?,
            u32::try_from(plan_of_pipe.len()).ok()?,
        );
        if !pipes.is_power_of_two() {
            return None;
        }
        // SAFETY: DPDK has started, and the shim reads each slice to its length.
        let port = unsafe {
            peer_create(
                rate,
                queue_size,
                plans.as_ptr(),
                plan_count.into(),
                plan_of_pipe.as_ptr(),
                pipes,
            )
        };
        NonNull::new(port).map(|port| Self {
            port,
            pipe_mask: pipes - 1,
        })
    }

    /// Takes every frame, each for its pipe, and tells how many it dropped.
    #[inline]
    pub fn enqueue<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
        pipes: &[u32; N],
    ) -> usize {
        let count = burst.len();
        // SAFETY: an `M` is laid out as the pointer. The library keeps or frees each one, and the
        // mask keeps pipes in range.
        unsafe {
            burst.set_len(0);
            let mbufs = burst.as_mut_ptr().cast();
            count
                - peer_enqueue(
                    self.port.as_ptr(),
                    mbufs,
                    pipes.as_ptr(),
                    self.pipe_mask,
                    count as u32,
                ) as usize
        }
    }

    /// Appends frames to `burst`, as far as it has room.
    #[inline]
    pub fn dequeue<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
    ) {
        let (held, room) = (burst.len(), burst.remaining_capacity() as u32);
        if room > 0 {
            // SAFETY: the library gives up as many frames as it returns, which is at most `room`.
            unsafe {
                let free_slots = burst.as_mut_ptr().add(held).cast();
                burst.set_len(
                    held + rte_sched_port_dequeue(self.port.as_ptr(), free_slots, room) as usize,
                );
            }
        }
    }
}

impl Drop for RteSched {
    fn drop(&mut self) {
        // SAFETY: this is the port's only owner.
        unsafe { rte_sched_port_free(self.port.as_ptr()) }
    }
}
