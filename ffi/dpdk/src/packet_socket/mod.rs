//! A port on one of the kernel's interfaces, through a packet socket.
//!
//! DPDK's af_packet driver is not used. It has the kernel join IPv4 fragments, turns every outer tag
//! into 802.1Q, counts the frames that the kernel refuses as sent, and can block.

mod reader;
mod writer;

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::{io, mem};

use libc::{SOL_PACKET, SOL_SOCKET};
pub use reader::PacketReader;
pub use writer::PacketWriter;

use crate::Mempool;

/// How to open a [`PacketSocket`].
#[derive(Clone, Copy)]
pub struct PacketSocketSetup {
    pub pool: Mempool,
    /// The size of a slot in the receive ring: whole KiB, and no more than a buffer holds. A frame
    /// keeps at least this many bytes less 128.
    pub slot_size: u16,
    pub slots: u32,
    /// Whether frames skip the interface's queueing discipline.
    pub qdisc_bypass: bool,
}

/// The control side of a socket, which its reader and its writer share.
pub struct PacketSocket {
    fd: OwnedFd,
    refused: AtomicU64,
    no_buffer: AtomicU64,
    saw_offloads: AtomicBool,
}

impl PacketSocket {
    /// It receives nothing until it is bound.
    pub fn open(setup: PacketSocketSetup) -> io::Result<(Arc<Self>, PacketReader)> {
        let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
        // SAFETY: it takes no pointer.
        let fd = os_result(unsafe { libc::socket(libc::AF_PACKET, kind, 0) })?;
        let socket = Arc::new(Self {
            // SAFETY: the descriptor is new, and has no other owner.
            fd: unsafe { OwnedFd::from_raw_fd(fd) },
            refused: 0.into(),
            no_buffer: 0.into(),
            saw_offloads: false.into(),
        });
        let bypass = c_int::from(setup.qdisc_bypass);
        socket.set(SOL_PACKET, libc::PACKET_QDISC_BYPASS, &bypass)?;
        socket.ignore_outgoing()?;
        let reader = PacketReader::new(Arc::clone(&socket), &setup)?;
        Ok((socket, reader))
    }

    pub fn writer(self: &Arc<Self>) -> PacketWriter {
        PacketWriter(Arc::clone(self))
    }

    /// Moves it to an interface, which is promiscuous for as long as the socket is open.
    pub fn bind(&self, interface_index: i32) -> io::Result<()> {
        // SAFETY: all zeros is a valid value of both.
        let (mut address, mut mode): (libc::sockaddr_ll, libc::packet_mreq) =
            unsafe { mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
        address.sll_ifindex = interface_index;
        let len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the kernel reads `len` bytes.
        os_result(unsafe { libc::bind(self.fd.as_raw_fd(), (&raw const address).cast(), len) })?;
        (mode.mr_ifindex, mode.mr_type) = (interface_index, libc::PACKET_MR_PROMISC as u16);
        self.set(SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &mode)
    }

    /// Shares the interface's traffic, by connection, with the other sockets of `group`. It can then
    /// not be bound again.
    pub fn share_traffic(&self, group: u16) -> io::Result<()> {
        let request = u32::from(group) | libc::PACKET_FANOUT_HASH << 16;
        self.set(SOL_PACKET, libc::PACKET_FANOUT, &request)
    }

    /// An interface that goes down leaves an error, which would cost the first frame after its return.
    pub fn forget_error(&self) {
        let _ = self.get::<1>(SOL_SOCKET, libc::SO_ERROR);
    }

    /// Frames lost to a full ring since the last call.
    pub fn take_drops(&self) -> io::Result<u32> {
        let [_seen, dropped] = self.get(SOL_PACKET, libc::PACKET_STATISTICS)?;
        Ok(dropped)
    }

    /// Frames that the kernel would not send.
    pub fn refused(&self) -> u64 {
        self.refused.load(Relaxed)
    }

    /// Times that the reader found the pool empty.
    pub fn no_buffer(&self) -> u64 {
        self.no_buffer.load(Relaxed)
    }

    /// Whether a frame has come with its checksum or its segmentation left to hardware.
    pub fn saw_offloads(&self) -> bool {
        self.saw_offloads.load(Relaxed)
    }

    /// Hides frames that leave through the interface, whoever sent them. `PACKET_IGNORE_OUTGOING`
    /// would not do, since the kernel ignores it on sockets that share traffic.
    fn ignore_outgoing(&self) -> io::Result<()> {
        use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, SKF_AD_OFF, SKF_AD_PKTTYPE};
        let step = |code: u32, skip_unless_equal, k| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf: skip_unless_equal,
            k,
        };
        let mut steps = [
            step(BPF_LD | BPF_ABS, 0, (SKF_AD_OFF + SKF_AD_PKTTYPE) as u32),
            step(BPF_JMP | BPF_JEQ, 1, libc::PACKET_OUTGOING.into()),
            step(BPF_RET, 0, 0),
            step(BPF_RET, 0, u32::MAX),
        ];
        let program = libc::sock_fprog {
            len: steps.len() as u16,
            filter: steps.as_mut_ptr(),
        };
        self.set(SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
    }

    fn set<T>(&self, level: c_int, name: c_int, value: &T) -> io::Result<()> {
        let (fd, len) = (self.fd.as_raw_fd(), size_of::<T>() as libc::socklen_t);
        let value = std::ptr::from_ref(value).cast();
        // SAFETY: the kernel copies the value, and what it points to, during the call.
        os_result(unsafe { libc::setsockopt(fd, level, name, value, len) }).map(drop)
    }

    /// Reads an option made of `N` integers.
    fn get<const N: usize>(&self, level: c_int, name: c_int) -> io::Result<[u32; N]> {
        let (fd, mut value) = (self.fd.as_raw_fd(), [0; N]);
        let mut len = size_of_val(&value) as libc::socklen_t;
        // SAFETY: the kernel writes at most `len` bytes.
        os_result(unsafe {
            libc::getsockopt(fd, level, name, value.as_mut_ptr().cast(), &mut len)
        })?;
        Ok(value)
    }
}

fn os_result(status: c_int) -> io::Result<c_int> {
    match status {
        0.. => Ok(status),
        _ => Err(io::Error::last_os_error()),
    }
}
