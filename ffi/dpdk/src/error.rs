use std::ffi::{CStr, CString, c_int};

use crate::log;

/// A call into DPDK that failed, with what DPDK logged about it.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: &'static str,
    cause: String,
}

impl Error {
    pub(crate) fn new(action: &'static str, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self { action, cause }
    }

    /// Drivers mostly return -1 and put the real cause in the log, so the log is preferred.
    pub(crate) fn from_errno(action: &'static str, errno: c_int) -> Self {
        let cause = log::take_recent().unwrap_or_else(|| {
            // SAFETY: rte_strerror returns a terminated string for any number.
            let text = unsafe { CStr::from_ptr(dpdk_sys::rte_strerror(errno)) };
            text.to_string_lossy().into_owned()
        });
        Self { action, cause }
    }

    /// For calls that leave their cause in `rte_errno`.
    pub(crate) fn last(action: &'static str) -> Self {
        // SAFETY: reads a thread-local integer.
        Self::from_errno(action, unsafe { dpdk_sys::shim_errno() })
    }
}

/// Makes a call that returns a negative errno on failure.
pub(crate) fn attempt(action: &'static str, call: impl FnOnce() -> c_int) -> Result<(), Error> {
    log::take_recent();
    match call() {
        0.. => Ok(()),
        status => Err(Error::from_errno(action, -status)),
    }
}

/// Like [`attempt`], for what a driver may not offer. Tells whether it does.
pub(crate) fn attempt_if_offered(
    action: &'static str,
    call: impl FnOnce() -> c_int,
) -> Result<bool, Error> {
    log::take_recent();
    match -call() {
        ..=0 => Ok(true),
        libc::ENOTSUP => Ok(false),
        errno => Err(Error::from_errno(action, errno)),
    }
}

pub(crate) fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new("pass text to DPDK", "it holds a NUL character"))
}
