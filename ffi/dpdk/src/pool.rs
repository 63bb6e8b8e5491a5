//! Pools of packet buffers.

use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys::{SHIM_MBUF_HEADROOM, SHIM_MBUF_SIZE, rte_mempool};

use crate::error::{Error, c_string};
use crate::{Mbuf, eal, log};

/// The pools of this process.
pub(crate) struct Census {
    pub pools: u32,
    /// Whether a device relies on there being no more.
    pub sealed: bool,
}

impl Census {
    pub fn lock() -> MutexGuard<'static, Self> {
        static CENSUS: Mutex<Census> = Mutex::new(Census {
            pools: 0,
            sealed: false,
        });
        CENSUS.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What a pool is made of.
#[derive(Clone, Copy, Debug)]
pub struct PoolSetup {
    pub buffers: u32,
    /// The longest frame that one buffer holds.
    pub frame_room: u16,
    /// The NUMA node, or any.
    pub node: Option<u32>,
    /// Whether hardware reads and writes the buffers. If not, they are packed more tightly.
    pub dma: bool,
}

impl PoolSetup {
    /// The most buffers that one lcore's cache keeps from the others: 1.5 times its nominal size,
    /// and the burst that overflows it.
    pub const HELD_PER_LCORE: u32 = 2 * Self::CACHE;
    const CACHE: u32 = 256;

    /// An upper bound on the memory that the pool takes, in bytes.
    pub fn footprint(&self) -> u64 {
        // The pool's header and padding for each object, and two slots of its ring.
        const BOOKKEEPING: u32 = 64 + 128 + 16;
        let each = SHIM_MBUF_SIZE + SHIM_MBUF_HEADROOM + u32::from(self.frame_room) + BOOKKEEPING;
        u64::from(self.buffers) * u64::from(each)
    }
}

/// A handle to a pool, which lives as long as the process. Each lcore has a cache in it.
#[derive(Clone, Copy)]
pub struct Mempool(NonNull<rte_mempool>);

// SAFETY: a pool's ring takes many producers and consumers, and its caches are per lcore.
unsafe impl Send for Mempool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mempool {}

impl Mempool {
    /// Make every pool before a NIC starts, since it frees faster if it knows of only one.
    pub fn new(setup: PoolSetup) -> Result<Self, Error> {
        Self::create(setup, false)
    }

    /// A pool outside DPDK's memory, so only for drivers that copy every frame. It gets transparent
    /// huge pages where DPDK has none, and a long queue then costs far fewer TLB misses.
    pub fn private(setup: PoolSetup) -> Result<Self, Error> {
        Self::create(setup, !setup.dma)
    }

    fn create(setup: PoolSetup, is_private: bool) -> Result<Self, Error> {
        const ACTION: &str = "allocate packet buffers";
        eal::require(ACTION)?;
        let mut census = Census::lock();
        if census.sealed {
            return Err(Error::new(ACTION, "a NIC has already started"));
        }
        if u32::from(setup.frame_room) + SHIM_MBUF_HEADROOM > u16::MAX.into() {
            return Err(Error::new(ACTION, "the frames are too long"));
        }
        census.pools += 1;
        let name = c_string(&format!("pool{}", census.pools))?;
        log::take_recent();
        // SAFETY: DPDK has started, and copies the name.
        let pool = unsafe {
            dpdk_sys::shim_pool_create(
                name.as_ptr(),
                setup.buffers,
                PoolSetup::CACHE.min(setup.buffers / 2),
                setup.frame_room,
                setup.node.map_or(-1, u32::cast_signed),
                setup.dma,
                is_private,
            )
        };
        let pool = NonNull::new(pool).ok_or_else(|| Error::last(ACTION))?;
        Ok(Self(pool))
    }

    /// A frame holding `bytes`, unless the pool is empty or they do not fit one buffer.
    pub fn frame(&self, bytes: &[u8]) -> Option<Mbuf> {
        let len = bytes.len().try_into().ok()?;
        // SAFETY: the shim reads `len` bytes, and returns null or a new frame.
        unsafe {
            Mbuf::from_raw(dpdk_sys::shim_mbuf_from_bytes(
                self.as_ptr(),
                bytes.as_ptr(),
                len,
            ))
        }
    }

    /// Gives back the buffers in this lcore's cache.
    pub fn flush_cache(&self) {
        // SAFETY: the pool is never freed, and only this thread uses its own cache.
        unsafe { dpdk_sys::shim_pool_flush_cache(self.as_ptr()) }
    }

    /// Buffers that are in neither the pool nor its caches. Exact only while no lcore uses it.
    pub fn in_use(&self) -> u32 {
        // SAFETY: the pool is never freed.
        unsafe { dpdk_sys::rte_mempool_in_use_count(self.as_ptr()) }
    }

    pub(crate) fn as_ptr(&self) -> *mut rte_mempool {
        self.0.as_ptr()
    }
}
