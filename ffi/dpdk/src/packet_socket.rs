//! The kernel sockets under an af_packet device, which know what its driver does not report.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::{fs, io, mem};

/// A second handle to one of the driver's sockets.
pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    /// Calls `probe`, and also returns the packet sockets that it opened.
    pub fn opened_by<T>(probe: impl FnOnce() -> T) -> (T, Vec<Self>) {
        let before = packet_sockets();
        let probed = probe();
        let duplicate = |fd: &RawFd| {
            // SAFETY: the driver keeps it open until its device stops.
            let fd = unsafe { BorrowedFd::borrow_raw(*fd) };
            fd.try_clone_to_owned().ok().map(Self)
        };
        let after = packet_sockets();
        let opened = after.difference(&before).filter_map(duplicate).collect();
        (probed, opened)
    }

    /// Hides frames that leave through the interface, whoever sent them. `PACKET_IGNORE_OUTGOING`
    /// would not do: the driver joins a fanout group, where the kernel ignores that option.
    pub fn ignore_outgoing(&self) -> io::Result<()> {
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
        // SAFETY: the kernel copies the program during the call.
        os_result(unsafe {
            libc::setsockopt(
                self.0.as_raw_fd(),
                libc::SOL_SOCKET,
                libc::SO_ATTACH_FILTER,
                (&raw const program).cast(),
                size_of_val(&program) as libc::socklen_t,
            )
        })
    }

    /// Frames lost to a full ring since the last call.
    pub fn take_drops(&self) -> io::Result<u32> {
        let [_seen, dropped] = option(
            self.0.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_STATISTICS,
        )?;
        Ok(dropped)
    }

    /// Whether `interface` is up and has a carrier.
    pub fn has_carrier(&self, interface: &str) -> io::Result<bool> {
        let answer = self.ask(interface, libc::SIOCGIFFLAGS as _)?;
        // SAFETY: that request fills in the flags.
        Ok(c_int::from(unsafe { answer.ifr_ifru.ifru_flags }) & libc::IFF_RUNNING != 0)
    }

    /// The MTU of `interface`.
    pub fn mtu(&self, interface: &str) -> io::Result<u32> {
        let answer = self.ask(interface, libc::SIOCGIFMTU as _)?;
        // SAFETY: that request fills in the MTU.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu }.cast_unsigned())
    }

    fn ask(&self, interface: &str, question: libc::Ioctl) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { mem::zeroed() };
        let name = interface.bytes().take(libc::IFNAMSIZ - 1);
        for (slot, byte) in request.ifr_name.iter_mut().zip(name) {
            *slot = byte as _;
        }
        // SAFETY: both callers' requests read and write one `ifreq`.
        os_result(unsafe { libc::ioctl(self.0.as_raw_fd(), question, &raw mut request) })?;
        Ok(request)
    }
}

fn packet_sockets() -> BTreeSet<RawFd> {
    let is_packet_socket = |fd: &RawFd| {
        option(*fd, libc::SOL_SOCKET, libc::SO_DOMAIN)
            .is_ok_and(|[domain]| domain == libc::AF_PACKET as u32)
    };
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten();
    entries
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(is_packet_socket)
        .collect()
}

/// Reads a socket option made of `N` integers.
fn option<const N: usize>(fd: RawFd, level: c_int, name: c_int) -> io::Result<[u32; N]> {
    let mut value = [0; N];
    let mut len = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, and refuses what is not a socket.
    os_result(unsafe { libc::getsockopt(fd, level, name, value.as_mut_ptr().cast(), &mut len) })?;
    Ok(value)
}

fn os_result(status: c_int) -> io::Result<()> {
    match status {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
