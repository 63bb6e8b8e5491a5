//! One packet buffer.

use std::ptr::NonNull;

use arrayvec::ArrayVec;
use bytemuck::TransparentWrapper;
use dpdk_sys::{
    SHIM_MBUF_BUF_ADDR, SHIM_MBUF_DATA_LEN, SHIM_MBUF_DATA_OFF, SHIM_MBUF_PKT_LEN, rte_mbuf,
};

/// The only owner of a frame, which may span several segments. Dropping it frees them.
///
/// It has the layout of DPDK's pointer, so drivers fill and drain a burst in place.
#[repr(transparent)]
pub struct Mbuf(NonNull<rte_mbuf>);

// SAFETY: nothing else refers to the buffer, and any thread may free into a pool.
unsafe impl Send for Mbuf {}

// SAFETY: a type has its own layout.
unsafe impl bytemuck::TransparentWrapper<Self> for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is null, or a frame that the caller owns alone and gives up.
    pub(crate) unsafe fn from_raw(raw: *mut rte_mbuf) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    /// # Safety
    /// `struct rte_mbuf` has a `T` at `offset`.
    #[inline]
    unsafe fn field<T: Copy>(&self, offset: u32) -> T {
        // SAFETY: the mbuf is live, and the caller vouches for the field.
        unsafe { self.0.byte_add(offset as usize).cast().read() }
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        // SAFETY: `buf_addr` is a pointer and `data_off` a 16-bit offset into its buffer.
        unsafe {
            let buffer: *mut u8 = self.field(SHIM_MBUF_BUF_ADDR);
            buffer.add(self.field::<u16>(SHIM_MBUF_DATA_OFF).into())
        }
    }

    #[inline]
    fn segment_len(&self) -> usize {
        // SAFETY: `data_len` has 16 bits.
        unsafe { self.field::<u16>(SHIM_MBUF_DATA_LEN) }.into()
    }

    /// The length of all its segments.
    #[inline]
    pub fn frame_len(&self) -> u32 {
        // SAFETY: `pkt_len` has 32 bits.
        unsafe { self.field(SHIM_MBUF_PKT_LEN) }
    }

    /// The bytes of its first segment.
    #[inline]
    pub fn data(&self) -> &[u8] {
        // SAFETY: the segment holds that many bytes, and pool memory starts out zeroed.
        unsafe { std::slice::from_raw_parts(self.start(), self.segment_len()) }
    }

    /// The bytes of its first segment, to change in place.
    #[inline]
    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `data`, and no buffer is ever shared between two frames.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.segment_len()) }
    }

    /// Adds bytes of any value at the front. False if there is no room.
    #[inline]
    pub fn prepend(&mut self, bytes: u16) -> bool {
        // SAFETY: the mbuf is live and unshared, and DPDK checks its headroom.
        unsafe { dpdk_sys::shim_mbuf_prepend(self.0.as_ptr(), bytes) }
    }

    /// Removes bytes from the front. False if the first segment has too few.
    #[inline]
    pub fn trim_front(&mut self, bytes: u16) -> bool {
        // SAFETY: the mbuf is live and unshared, and DPDK checks its length.
        unsafe { dpdk_sys::shim_mbuf_trim_front(self.0.as_ptr(), bytes) }
    }

    /// Moves all its bytes into the first segment. False if they do not fit.
    #[inline]
    pub fn join_segments(&mut self) -> bool {
        // SAFETY: the mbuf is live and unshared, and DPDK checks its tailroom.
        self.segment_len() == self.frame_len() as usize
            || unsafe { dpdk_sys::shim_mbuf_join(self.0.as_ptr()) }
    }

    /// A copy from the same pool that shares no bytes with it, unless the pool is empty.
    pub fn duplicate(&self) -> Option<Self> {
        // SAFETY: the mbuf is live, and the shim returns null or a new frame.
        unsafe { Self::from_raw(dpdk_sys::shim_mbuf_copy(self.0.as_ptr())) }
    }

    /// Starts loading the frame's first cache line.
    #[inline]
    pub fn prefetch_headers(&self) {
        prefetch(self.start());
    }

    /// Starts loading the two cache lines in which DPDK describes the buffer.
    #[inline]
    pub fn prefetch(&self) {
        let first = self.0.as_ptr().cast::<u8>();
        prefetch(first);
        prefetch(first.wrapping_add(64));
    }

    /// Frees them with one call to their pool.
    #[inline]
    pub fn free_all<M: TransparentWrapper<Self>, const N: usize>(frames: &mut ArrayVec<M, N>) {
        // SAFETY: each is its frame's only owner, and is forgotten once DPDK has freed it.
        unsafe {
            dpdk_sys::shim_mbuf_free_bulk(frames.as_mut_ptr().cast(), frames.len() as u32);
            frames.set_len(0);
        }
    }
}

#[inline]
fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the frame's only owner, and pools are never freed.
        unsafe { dpdk_sys::shim_mbuf_free(self.0.as_ptr()) }
    }
}
