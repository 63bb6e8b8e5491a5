//! Sends a burst in one system call, and learns what became of each frame.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, mem};

use arrayvec::ArrayVec;
use bytemuck::TransparentWrapper;

use super::{PacketSocket, os_result};
use crate::Mbuf;

/// A socket's transmit side.
pub struct PacketWriter(pub(super) Arc<PacketSocket>);

impl PacketWriter {
    /// Sends frames from the front of `burst`, and leaves those that the socket has no room for.
    /// One that the kernel refuses, such as for its length, is dropped and counted.
    pub fn transmit<M: TransparentWrapper<Mbuf>, const N: usize>(
        &mut self,
        burst: &mut ArrayVec<M, N>,
    ) {
        let mut parts: ArrayVec<_, N> = burst.iter_mut().map(M::peel_mut).map(part).collect();
        let mut messages: ArrayVec<_, N> = parts.iter_mut().map(message).collect();
        let mut done = 0;
        while let rest @ [_, ..] = &mut messages[done..] {
            let (fd, count) = (self.0.fd.as_raw_fd(), rest.len() as u32);
            // SAFETY: each message points to a part, and each part to a frame that `burst` holds.
            match os_result(unsafe { libc::sendmmsg(fd, rest.as_mut_ptr(), count, 0) }) {
                Ok(sent) => done += sent as usize,
                Err(error) if is_passing(&error) => break,
                Err(_) => {
                    self.0.refused.fetch_add(1, Relaxed);
                    done += 1;
                }
            }
        }
        burst.drain(..done);
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EINTR))
}

/// A frame in several buffers is joined first. One that cannot be gets no bytes, and is refused.
fn part(frame: &mut Mbuf) -> libc::iovec {
    let is_whole = frame.join_segments();
    let bytes = frame.data();
    libc::iovec {
        iov_base: bytes.as_ptr().cast_mut().cast(),
        iov_len: if is_whole { bytes.len() } else { 0 },
    }
}

fn message(part: &mut libc::iovec) -> libc::mmsghdr {
    // SAFETY: all zeros is a valid `mmsghdr`.
    let mut message: libc::mmsghdr = unsafe { mem::zeroed() };
    (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (part, 1);
    message
}
