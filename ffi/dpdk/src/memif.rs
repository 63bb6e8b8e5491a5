//! Keeps bursts on memif devices apart from the connecting and disconnecting that DPDK does on its
//! interrupt thread.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{RwLock, mpsc};

use crate::error::{Error, attempt};

/// Read-locked during each burst. Workers only ever try the lock, so they never wait.
static BURSTS: RwLock<()> = RwLock::new(());

/// Whether bursts may enter one memif device.
#[derive(Default)]
pub(crate) struct Gate {
    open: AtomicBool,
}

impl Gate {
    /// Runs `burst`, or moves no frames if the device cannot be entered now.
    #[inline]
    pub fn pass(&self, burst: impl FnOnce() -> u16) -> u16 {
        match BURSTS.try_read() {
            Ok(_inside) if self.open.load(Ordering::Acquire) => burst(),
            _ => 0,
        }
    }

    /// Starts the port afresh. It stays stopped if it is a client and no server takes its call.
    pub fn restart(&self, port: u16) -> Result<(), Error> {
        self.stop(port)?;
        // SAFETY: the port is open and configured, and no burst is inside.
        let status = on_interrupt_thread(move || unsafe { dpdk_sys::rte_eth_dev_start(port) })?;
        self.open.store(status == 0, Ordering::Release);
        Ok(())
    }

    pub fn stop(&self, port: u16) -> Result<(), Error> {
        self.open.store(false, Ordering::Relaxed);
        wait_for_bursts();
        // SAFETY: the port is open, and no burst is inside.
        on_interrupt_thread(move || unsafe { dpdk_sys::rte_eth_dev_stop(port) }).map(drop)
    }
}

/// The driver has marked the device disconnected by then, so later bursts return at once.
extern "C" fn wait_for_bursts() {
    drop(BURSTS.write());
}

/// Runs `call` where the driver handles its peer's messages, so that the two cannot overlap.
fn on_interrupt_thread(call: impl FnOnce() -> i32 + Send + 'static) -> Result<i32, Error> {
    const ACTION: &str = "reach DPDK's interrupt thread";
    type Job = Box<dyn FnOnce() + Send>;
    unsafe extern "C" fn run(job: *mut c_void) {
        // SAFETY: the hook may be called at any time. `job` is the box given up below, and an
        // alarm rings once.
        unsafe {
            dpdk_sys::shim_guard_memif_on_this_thread(Some(wait_for_bursts));
            Box::from_raw(job.cast::<Job>())();
        }
    }
    let (done, outcome) = mpsc::channel();
    let job: Job = Box::new(move || _ = done.send(call()));
    let job = Box::into_raw(Box::new(job));
    // SAFETY: DPDK has started, since a port is open. On failure the job is leaked.
    attempt(ACTION, || unsafe {
        dpdk_sys::rte_eal_alarm_set(1, Some(run), job.cast())
    })?;
    (outcome.recv()).map_err(|_| Error::new(ACTION, "it did not answer"))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    /// Fails if the linker stops exporting our `munmap`.
    #[test]
    fn a_shared_librarys_munmap_reaches_the_hook() {
        static CALLS: AtomicU32 = AtomicU32::new(0);
        extern "C" fn count() {
            CALLS.fetch_add(1, Ordering::Relaxed);
        }
        type Munmap = unsafe extern "C" fn(usize, usize) -> i32;
        // SAFETY: this is munmap's signature, and it refuses an empty range.
        unsafe {
            dpdk_sys::shim_guard_memif_on_this_thread(Some(count));
            let found = libc::dlsym(libc::RTLD_DEFAULT, c"munmap".as_ptr());
            std::mem::transmute::<*mut libc::c_void, Munmap>(found)(0, 0);
        }
        assert_eq!(CALLS.load(Ordering::Relaxed), 1);
    }
}
