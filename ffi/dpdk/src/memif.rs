//! Keeps bursts on memif devices apart from the connecting and disconnecting that DPDK does on its
//! interrupt thread.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Once, RwLock, mpsc};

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

/// Keeps the driver from pulling its rings from under a burst, and from hanging or aborting on a
/// peer that freezes or leaves. Call it after DPDK has loaded its drivers.
pub(crate) fn guard_driver() {
    static GUARDED: Once = Once::new();
    GUARDED.call_once(|| {
        // SAFETY: any thread that is outside a burst may call the hook.
        if !unsafe { dpdk_sys::shim_guard_memif(Some(wait_for_bursts)) } {
            tracing::warn!("cannot guard the memif driver: a peer that dies may end this process");
        }
    });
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
        // SAFETY: `job` is the box given up below, and an alarm rings once.
        unsafe { Box::from_raw(job.cast::<Job>())() };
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
    use std::ffi::CStr;
    use std::time::{Duration, Instant};

    use super::*;
    use crate::{Device, Eal, Mempool, PoolSetup, PortSetup, Tuning};

    #[test]
    fn other_libraries_get_libcs_own_functions() {
        for name in [c"close", c"munmap", c"connect", c"sendmsg"] {
            // SAFETY: all zeros is a valid `Dl_info`, whose name is terminated once it is filled in.
            let file = unsafe {
                let mut found: libc::Dl_info = std::mem::zeroed();
                let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
                assert_ne!(libc::dladdr(address, &mut found), 0);
                CStr::from_ptr(found.dli_fname).to_string_lossy()
            };
            assert!(file.contains("libc.so"), "{name:?} is in {file}");
        }
    }

    fn eventfds() -> usize {
        let open = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
        let targets = open.filter_map(|fd| std::fs::read_link(fd.path()).ok());
        let is_eventfd = |target: &std::path::PathBuf| target.ends_with("anon_inode:[eventfd]");
        targets.filter(is_eventfd).count()
    }

    fn wait_until(holds: impl Fn() -> bool) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !holds() {
            assert!(Instant::now() < deadline);
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    #[test]
    fn a_disconnect_closes_nothing_while_a_burst_runs() {
        let arguments = "--no-huge -m 64 --no-pci --no-shconf --no-telemetry --lcores".split(' ');
        // SAFETY: it only reads this thread's CPU.
        let lcores = format!("0@{}", unsafe { libc::sched_getcpu() });
        Eal::init(&Vec::from_iter(arguments.chain([lcores.as_str()]))).unwrap();
        let pool = Mempool::new(PoolSetup {
            buffers: 1024,
            frame_room: 2048,
            node: None,
            dma: false,
        });
        let setup = PortSetup {
            pool: pool.unwrap(),
            rx_queues: 1,
            rx_descriptors: 0,
            tx_descriptors: 0,
            tuning: Tuning::default(),
            fallback_mtu: None,
        };
        let socket = format!("shiftplane-guard-{}", std::process::id());
        let [server, client] = ["server", "client"].map(|role| {
            let device = Device::open(&format!("net_memif_{role},role={role},socket={socket}"));
            device.unwrap().start(setup).unwrap().0
        });
        wait_until(|| server.link().unwrap().up && client.link().unwrap().up);
        let connected = eventfds();

        let burst = BURSTS.read().unwrap();
        let port = client.device.id;
        // SAFETY: the port is open, and nothing uses its queues.
        let disconnect = move || unsafe { dpdk_sys::rte_eth_dev_stop(port) };
        let leaving = std::thread::spawn(move || on_interrupt_thread(disconnect));
        wait_until(|| BURSTS.try_read().is_err());
        assert_eq!(eventfds(), connected);

        drop(burst);
        leaving.join().unwrap().unwrap();
        assert!(eventfds() < connected);
    }
}
