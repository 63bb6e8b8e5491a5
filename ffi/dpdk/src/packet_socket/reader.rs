//! Receives from a ring that the kernel fills, with no system call.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use arrayvec::ArrayVec;
use bytemuck::TransparentWrapper;
use libc::{SOL_PACKET, tpacket2_hdr};

use super::{PacketSocket, PacketSocketSetup};
use crate::{Mbuf, Mempool};

const ADDRESSES: usize = 12;
const TAG: usize = 4;

/// The only handle to a socket's receive ring.
pub struct PacketReader {
    socket: Arc<PacketSocket>,
    pool: Mempool,
    ring: *mut u8,
    ring_size: usize,
    slot_size: usize,
    /// The offset of the slot that is filled next.
    next: usize,
}

// SAFETY: nothing else in the process refers to the ring.
unsafe impl Send for PacketReader {}

impl PacketReader {
    pub(super) fn new(socket: Arc<PacketSocket>, setup: &PacketSocketSetup) -> io::Result<Self> {
        // SAFETY: it takes no pointer.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u32;
        // A block is whole pages and whole slots, so that slots are evenly spaced.
        let (slot_size, per_block) = (u32::from(setup.slot_size), page / 1024);
        let blocks = setup.slots.clamp(1, 1 << 20).div_ceil(per_block);
        let layout = libc::tpacket_req {
            tp_block_size: per_block * slot_size,
            tp_block_nr: blocks,
            tp_frame_size: slot_size,
            tp_frame_nr: blocks * per_block,
        };
        let version = libc::tpacket_versions::TPACKET_V2 as libc::c_int;
        socket.set(SOL_PACKET, libc::PACKET_VERSION, &version)?;
        socket.set(SOL_PACKET, libc::PACKET_RX_RING, &layout)?;
        let ring_size = layout.tp_frame_nr as usize * slot_size as usize;
        let (access, fd) = (libc::PROT_READ | libc::PROT_WRITE, socket.fd.as_raw_fd());
        let anywhere = std::ptr::null_mut();
        // SAFETY: it makes a new mapping.
        let ring = unsafe { libc::mmap(anywhere, ring_size, access, libc::MAP_SHARED, fd, 0) };
        if ring == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self {
            socket,
            pool: setup.pool,
            ring: ring.cast(),
            ring_size,
            slot_size: slot_size as usize,
            next: 0,
        })
    }

    /// Appends the frames that wait, as far as `burst` has room.
    pub fn receive<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
    ) {
        while !burst.is_full()
            && let Some(frame) = self.take()
        {
            burst.push(M::wrap(frame));
        }
    }

    fn take(&mut self) -> Option<Mbuf> {
        // SAFETY: a slot starts with its aligned status, which the kernel also treats as atomic.
        let (slot, status) = unsafe {
            let slot = self.ring.add(self.next);
            (slot, AtomicU32::from_ptr(slot.cast()))
        };
        if status.load(Acquire) & libc::TP_STATUS_USER == 0 {
            return None;
        }
        // SAFETY: the slot is ours until its status changes, and holds the bytes that it claims.
        let (header, bytes) = unsafe {
            let header = slot.cast::<tpacket2_hdr>().read();
            let (start, len) = (slot.add(header.tp_mac.into()), header.tp_snaplen as usize);
            (header, std::slice::from_raw_parts(start, len))
        };
        let Some(mut frame) = self.pool.frame(bytes) else {
            self.socket.no_buffer.fetch_add(1, Relaxed);
            return None;
        };
        status.store(libc::TP_STATUS_KERNEL, Release);
        self.next += self.slot_size;
        if self.next == self.ring_size {
            self.next = 0;
        }
        if header.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
            restore_tag(&mut frame, &header);
        }
        if header.tp_status & libc::TP_STATUS_CSUMNOTREADY != 0 {
            self.socket.saw_offloads.store(true, Relaxed);
        }
        Some(frame)
    }
}

/// The kernel takes the outer tag off. A new buffer has the headroom for it.
fn restore_tag(frame: &mut Mbuf, header: &tpacket2_hdr) {
    if frame.data().len() >= ADDRESSES
        && frame.prepend(TAG as u16)
        && let Some(start) = frame.data_mut().first_chunk_mut::<{ ADDRESSES + TAG }>()
    {
        let tag = u32::from(header.tp_vlan_tpid) << 16 | u32::from(header.tp_vlan_tci);
        start.copy_within(TAG.., 0);
        start[ADDRESSES..].copy_from_slice(&tag.to_be_bytes());
    }
}

impl Drop for PacketReader {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and frames are copied out of it.
        unsafe { libc::munmap(self.ring.cast(), self.ring_size) };
    }
}
