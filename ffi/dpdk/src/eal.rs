//! DPDK's environment abstraction layer: start-up and threads.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, attempt, c_string};
use crate::log;

/// The right to launch workers. It stays on the thread that started it, DPDK's main lcore.
pub struct Eal {
    _main_lcore: PhantomData<*const ()>,
}

static READY: AtomicBool = AtomicBool::new(false);

/// Fails unless DPDK has started.
pub(crate) fn require(action: &'static str) -> Result<(), Error> {
    let ready = READY.load(Ordering::Acquire).then_some(());
    ready.ok_or_else(|| Error::new(action, "DPDK has not started"))
}

type Job = Box<dyn FnOnce() + Send>;

impl Eal {
    /// Starts DPDK, which works once in a process, and pins this thread as the main lcore.
    pub fn init(arguments: &[impl AsRef<str>]) -> Result<Self, Error> {
        const ACTION: &str = "start DPDK";
        static STARTED: AtomicBool = AtomicBool::new(false);
        if STARTED.swap(true, Ordering::Relaxed) {
            return Err(Error::new(ACTION, "it starts only once in a process"));
        }
        let words = std::iter::once("shiftplane").chain(arguments.iter().map(AsRef::as_ref));
        let mut argv = words
            .map(|word| Ok(c_string(word)?.into_raw()))
            .collect::<Result<Vec<_>, Error>>()?;
        let argc = argv.len() as c_int;
        argv.push(std::ptr::null_mut());
        log::redirect();
        // SAFETY: argv holds argc terminated strings. All are leaked, since DPDK keeps pointers.
        let parsed = unsafe { dpdk_sys::rte_eal_init(argc, argv.leak().as_mut_ptr()) };
        if parsed < 0 {
            return Err(Error::last(ACTION));
        }
        if parsed + 1 < argc {
            return Err(Error::new(ACTION, "an EAL argument is not an option"));
        }
        READY.store(true, Ordering::Release);
        Ok(Self {
            _main_lcore: PhantomData,
        })
    }

    /// Runs `job` on an idle worker lcore. A panic in it aborts the process.
    pub fn launch(&self, lcore: u32, job: impl FnOnce() + Send + 'static) -> Result<Lcore, Error> {
        unsafe extern "C" fn run(job: *mut c_void) -> c_int {
            // SAFETY: this is the box that `launch` gave up, and DPDK calls `run` once.
            let job = unsafe { Box::from_raw(job.cast::<Job>()) };
            job();
            0
        }
        let job: *mut Job = Box::into_raw(Box::new(Box::new(job)));
        // SAFETY: this is the main lcore, the shim checks `lcore`, and the job is `Send`. On
        // failure the job is leaked.
        attempt("start a worker", || unsafe {
            dpdk_sys::shim_launch(Some(run), job.cast(), lcore)
        })?;
        Ok(Lcore(lcore))
    }
}

/// A job running on a worker lcore.
pub struct Lcore(u32);

impl Lcore {
    /// Waits for the job to return.
    pub fn join(self) {
        // SAFETY: `launch` checked the id.
        unsafe { dpdk_sys::rte_eal_wait_lcore(self.0) };
    }
}

/// The processor's constant-rate counter: the TSC on x86.
#[inline]
pub fn cycles() -> u64 {
    // SAFETY: reads a register, and needs no EAL.
    unsafe { dpdk_sys::shim_cycles() }
}

/// Runs the timers that drivers set as their ports started. It works only on the thread that
/// started DPDK, and only once a driver that uses timers has been probed.
pub fn run_timers() {
    // SAFETY: the shim checks the thread, and DPDK checks that there are timers.
    unsafe { dpdk_sys::shim_run_timers() }
}

/// Ends the process without flushing C's streams, on which a driver may be blocked.
pub fn exit_at_once(status: i32) -> ! {
    // SAFETY: it runs no more of this process's code.
    unsafe { libc::_exit(status) }
}
