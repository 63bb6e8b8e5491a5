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

    /// Whether it is one end of a veth pair.
    pub fn is_veth(&self) -> io::Result<bool> {
        const GET_DRIVER_INFO: u32 = 3;
        // `ethtool_drvinfo`, in which the driver's name follows the command.
        let mut info = [0; 196];
        info[..4].copy_from_slice(&GET_DRIVER_INFO.to_ne_bytes());
        self.ask_with(libc::SIOCETHTOOL as _, &mut info)?;
        Ok(info[4..].starts_with(b"veth\0"))
    }

    fn ask(&self, question: libc::Ioctl) -> io::Result<libc::ifreq> {
        self.ask_with(question, &mut [])
    }

    fn ask_with(&self, question: libc::Ioctl, data: &mut [u8]) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { mem::zeroed() };
        request.ifr_ifru.ifru_data = data.as_mut_ptr().cast();
        for (slot, byte) in request.ifr_name.iter_mut().zip(self.name.bytes()) {
            *slot = byte as _;
        }
        // SAFETY: each caller's request reads and writes one `ifreq`, and no more than `data`.
        match unsafe { libc::ioctl(self.socket.as_raw_fd(), question, &raw mut request) } {
            0.. => Ok(request),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
