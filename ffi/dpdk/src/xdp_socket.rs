//! What the kernel counts for an AF_XDP socket.

use std::os::fd::RawFd;

/// The frames lost on their way into the socket `fd`, or `None` if it is no AF_XDP socket. The
/// driver reports only those that found no buffer, and not those that found the ring full.
pub fn xdp_drops(fd: RawFd) -> Option<u64> {
    let [family] = option::<libc::c_int, 1>(fd, libc::SOL_SOCKET, libc::SO_DOMAIN)?;
    if family != libc::AF_XDP {
        return None;
    }
    // The fields of `xdp_statistics`. Before Linux 5.9 the first counts both, and the fourth stays 0.
    let [dropped, _, _, ring_full, _, _] =
        option::<u64, 6>(fd, libc::SOL_XDP, libc::XDP_STATISTICS)?;
    Some(dropped + ring_full)
}

fn option<T: bytemuck::Pod, const N: usize>(
    fd: RawFd,
    level: libc::c_int,
    name: libc::c_int,
) -> Option<[T; N]> {
    let mut value = [T::zeroed(); N];
    let mut len = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, any of which make a `T`.
    let status = unsafe { libc::getsockopt(fd, level, name, value.as_mut_ptr().cast(), &mut len) };
    (status == 0).then_some(value)
}
