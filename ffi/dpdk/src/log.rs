//! Sends DPDK's log to `tracing`, and keeps its last lines to explain a failure.

use std::collections::VecDeque;
use std::ffi::c_char;
use std::sync::{Mutex, PoisonError};

const KEPT_LINES: usize = 6;

static RECENT: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

pub(crate) fn redirect() {
    // SAFETY: `sink` may be called from any thread for the rest of the process. If this fails the
    // log stays on standard error.
    unsafe { dpdk_sys::shim_redirect_log(Some(sink)) };
}

/// The lines logged since the last call, if any.
pub(crate) fn take_recent() -> Option<String> {
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let lines = Vec::from_iter(recent.drain(..));
    (!lines.is_empty()).then(|| lines.join("; "))
}

unsafe extern "C" fn sink(text: *const c_char, len: usize) {
    // SAFETY: stdio passes `len` readable bytes.
    let bytes = unsafe { std::slice::from_raw_parts(text.cast(), len) };
    let text = String::from_utf8_lossy(bytes);
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        tracing::debug!("DPDK: {line}");
        if recent.len() == KEPT_LINES {
            recent.pop_front();
        }
        recent.push_back(line.to_owned());
    }
}
