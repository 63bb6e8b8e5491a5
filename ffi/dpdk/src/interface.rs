//! One of the kernel's network interfaces, by name.

use std::ffi::c_int;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::{io, mem};

/// Asks about whichever interface has a name now. Each question fails if none has.
pub struct Interface {
    name: String,
    /// Any socket takes these requests.
    socket: UnixDatagram,
}

impl Interface {
    pub fn named(name: &str) -> io::Result<Self> {
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::other("the interface's name is too long"));
        }
        Ok(Self {
            name: name.to_owned(),
            socket: UnixDatagram::unbound()?,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// An interface that is deleted and made again gets another.
    pub fn index(&self) -> io::Result<i32> {
        let answer = self.ask(libc::SIOCGIFINDEX as _)?;
        // SAFETY: that request fills in the index.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex })
    }

    /// Whether it is up and has a carrier.
    pub fn has_carrier(&self) -> io::Result<bool> {
        let answer = self.ask(libc::SIOCGIFFLAGS as _)?;
        // SAFETY: that request fills in the flags.
        Ok(c_int::from(unsafe { answer.ifr_ifru.ifru_flags }) & libc::IFF_RUNNING != 0)
    }

    pub fn mtu(&self) -> io::Result<u32> {
        let answer = self.ask(libc::SIOCGIFMTU as _)?;
        // SAFETY: that request fills in the MTU.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu }.cast_unsigned())
    }

    fn ask(&self, question: libc::Ioctl) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { mem::zeroed() };
        for (slot, byte) in request.ifr_name.iter_mut().zip(self.name.bytes()) {
            *slot = byte as _;
        }
        // SAFETY: each caller's request reads and writes one `ifreq`.
        match unsafe { libc::ioctl(self.socket.as_raw_fd(), question, &raw mut request) } {
            0.. => Ok(request),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
