//! The Unix socket, which only its owner can use.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, Mode, fchmod, flock};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::process::geteuid;

/// Where the socket is if the config names none: `/run/shiftplane` for root, or else the user's
/// runtime folder.
pub fn default_socket() -> PathBuf {
    let runtime = std::env::var_os("XDG_RUNTIME_DIR").filter(|folder| !folder.is_empty());
    let folder = match runtime {
        _ if geteuid().is_root() => PathBuf::from("/run/shiftplane"),
        Some(runtime) => Path::new(&runtime).join("shiftplane"),
        None => std::env::temp_dir().join(format!("shiftplane-{}", geteuid().as_raw())),
    };
    folder.join("control.sock")
}

/// A socket's file, which is removed when this is dropped.
pub(super) struct SocketFile(pub PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub(super) fn bind(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
    let too_long = |_| io::Error::other("its path is longer than the limit of 107 bytes");
    let address = SocketAddrUnix::new(path).map_err(too_long)?;
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    let folder = folder.unwrap_or(Path::new("."));
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)?;
    let folder = File::open(folder)?;
    if path == default_socket() && ![0, geteuid().as_raw()].contains(&folder.metadata()?.uid()) {
        return Err(io::Error::other("its folder belongs to another user"));
    }
    // Two switches that start together must not each take the other's socket for stale. Anyone
    // may lock a shared folder, so this does not wait for long.
    let nap = || std::thread::sleep(std::time::Duration::from_millis(10));
    for _ in
        (0..100).take_while(|_| flock(&folder, FlockOperation::NonBlockingLockExclusive).is_err())
    {
        nap();
    }
    clear_if_stale(path)?;

    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    // The file takes this mode when it is made, so it is never open to others.
    fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
    rustix::net::bind(&socket, &address)?;
    let file = SocketFile(path.to_owned());
    rustix::net::listen(&socket, 1024)?;
    Ok((socket.into(), file))
}

fn clear_if_stale(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Ok(about) if !about.file_type().is_socket() => {
            return Err(io::Error::other(
                "a file that is not a socket is in its place",
            ));
        }
        other => _ = other?,
    }
    match UnixStream::connect(path) {
        Ok(_) => Err(io::Error::other(
            "another switch is using it; stop that one, or set another control.socket",
        )),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
            tracing::warn!("replacing the stale socket {}", path.display());
            fs::remove_file(path)
        }
        Err(error) => Err(error),
    }
}
