//! A traffic generator on memif, in this process.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use arrayvec::ArrayVec;
use dpdk::{Device, Mbuf, Mempool, PoolSetup, Port, PortSetup, RxQueue, Tuning, TxQueue};
use shiftplane_switch::BURST;

use crate::traffic;

pub const FLOWS: u32 = 4_096;
/// The longest wait for frames that are still on their way.
const DRAIN: Duration = Duration::from_millis(100);

pub struct Generator {
    pool: Mempool,
    frames: Vec<Vec<u8>>,
    links: u32,
}

/// The generator's two ends of one subject's cables.
pub struct Cables {
    /// The subject's ends.
    pub devices: [String; 2],
    to_subject: TxQueue,
    from_subject: RxQueue,
    _ports: [Port; 2],
}

pub struct Trial {
    pub offered: u64,
    pub received: u64,
}

impl Generator {
    pub fn new() -> Result<Self> {
        let pool = Mempool::new(PoolSetup {
            buffers: 4_096,
            frame_room: 2_048,
            node: None,
            dma: false,
        })?;
        Ok(Self {
            pool,
            frames: traffic::frames(FLOWS),
            links: 0,
        })
    }

    /// Each ring has `1 << ring_bits` slots.
    pub fn cables(&mut self, ring_bits: u32) -> Result<Cables> {
        let mut open = |end: u32| -> Result<_> {
            self.links += 1;
            let id = self.links;
            let socket = format!("socket=shiftplane-bench-{}-{id}", std::process::id());
            let device = Device::open(&format!("net_memif{id},role=server,{socket}"))?;
            let started = device.start(PortSetup {
                pool: self.pool,
                rx_queues: 1,
                rx_descriptors: 1_024,
                tx_descriptors: 1_024,
                tuning: Tuning::default(),
                fallback_mtu: None,
            })?;
            let client = format!("net_memif{end},role=client,{socket},rsize={ring_bits},bsize=128");
            Ok((started, client))
        };
        let ((first, _, to_subject), input) = open(0)?;
        let ((second, mut queues, _), output) = open(1)?;
        Ok(Cables {
            devices: [input, output],
            to_subject,
            from_subject: queues.pop().context("no receive queue")?,
            _ports: [first, second],
        })
    }

    /// Offers frames at `mpps`, or as fast as it can. Like a NIC, a full ring loses them.
    pub fn offer(&self, cables: &mut Cables, mpps: f64, length: Duration) -> Trial {
        let gap = Duration::from_secs_f64(BURST as f64 / mpps / 1e6);
        let mut frames = self.frames.iter().cycle();
        let mut burst = ArrayVec::<Mbuf, BURST>::new();
        let (mut offered, mut received) = (0, 0);
        let (start, mut due) = (Instant::now(), Duration::ZERO);
        loop {
            let now = start.elapsed();
            if now >= length {
                break;
            }
            if now >= due {
                // Making up for a stall of our own would be a burst above the rate under test.
                due = due.max(now.saturating_sub(4 * gap)) + gap;
                let fresh = frames.by_ref().take(BURST);
                burst.extend(fresh.filter_map(|bytes| self.pool.frame(bytes)));
                offered += burst.len() as u64;
                cables.to_subject.transmit(&mut burst);
                burst.clear();
            }
            received += cables.take_some();
        }
        while received < offered && start.elapsed() < length + DRAIN {
            received += cables.take_some();
        }
        Trial { offered, received }
    }
}

impl Cables {
    fn take_some(&mut self) -> u64 {
        let mut burst = ArrayVec::<Mbuf, { 2 * BURST }>::new();
        self.from_subject.receive(&mut burst);
        burst.len() as u64
    }
}
