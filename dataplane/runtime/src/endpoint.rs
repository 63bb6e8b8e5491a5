//! A device that this process drives itself, to stand in for a host on one of the switch's ports.

use std::time::Duration;

use dpdk::{Device, Mbuf, Mempool, PoolSetup, Port, PortSetup, RxQueue, TxQueue};
use shiftplane_switch::{BURST, Burst};

use crate::Error;

/// The far end of a virtual link, such as the client of a memif port. It takes standard frames.
pub struct Endpoint {
    pool: Mempool,
    rx: Vec<RxQueue>,
    tx: TxQueue,
}

impl Endpoint {
    /// Opens a device that copies each frame, once the switch has started DPDK, and waits for its link.
    pub fn open(devargs: &str) -> Result<Self, Error> {
        // A pool of its own, so that no worker ever waits for a thread that was preempted in it.
        let pool = Mempool::new(PoolSetup {
            buffers: 8 * BURST as u32,
            frame_room: 2048,
            node: None,
            dma: false,
        });
        let setup = PortSetup {
            pool: pool.map_err(Error::new)?,
            rx_queues: 1,
            rx_descriptors: 0,
            tx_descriptors: 0,
            tuning: dpdk::Tuning::default(),
            fallback_mtu: None,
        };
        let started = Device::open(devargs).and_then(|device| device.start(setup));
        let (port, rx, tx) = started.map_err(Error::new)?;
        await_link(&port, devargs)?;
        let pool = setup.pool;
        Ok(Self { pool, rx, tx })
    }

    /// False if the device has no room for it.
    pub fn send(&mut self, frame: &[u8]) -> bool {
        let mut burst = Burst::from_iter(self.pool.frame(frame));
        let offered = burst.len();
        self.tx.transmit(&mut burst);
        burst.len() < offered
    }

    /// Shows `each` the frames that wait.
    pub fn receive(&mut self, mut each: impl FnMut(&[u8])) {
        loop {
            let mut burst = Burst::<Mbuf>::new();
            self.rx[0].receive(&mut burst);
            burst.iter().for_each(|frame| each(frame.data()));
            if !burst.is_full() {
                return;
            }
        }
    }
}

/// A memif server's backlog is short, so each client must be in before the next one calls.
fn await_link(port: &Port, devargs: &str) -> Result<(), Error> {
    for _ in 0..10_000 {
        if port.link().map_err(Error::new)?.up {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Err(Error::new(format!("{devargs}: the link did not come up")))
}
