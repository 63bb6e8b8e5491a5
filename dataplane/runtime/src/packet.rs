//! DPDK's buffers and queues, as the packet path sees them.

use bytemuck::TransparentWrapper;
use shiftplane_sched::Bytes;
use shiftplane_switch::{Burst, Frame, Ring, RxQueue, TxQueue};

use crate::nic::{DriverQueue, WatchedQueue};
use crate::stand_in::{self, StandIn};

/// A frame in a DPDK buffer.
#[derive(TransparentWrapper)]
#[repr(transparent)]
pub struct Packet(pub(crate) dpdk::Mbuf);

impl Frame for Packet {
    #[inline]
    fn length(&self) -> Bytes {
        Bytes(self.0.frame_len())
    }

    #[inline]
    fn headers(&self) -> &[u8] {
        self.0.data()
    }

    #[inline]
    fn headers_mut(&mut self) -> &mut [u8] {
        self.0.data_mut()
    }

    #[inline]
    fn prepend(&mut self, bytes: usize) -> bool {
        u16::try_from(bytes).is_ok_and(|bytes| self.0.prepend(bytes))
    }

    #[inline]
    fn trim_front(&mut self, bytes: usize) -> bool {
        u16::try_from(bytes).is_ok_and(|bytes| self.0.trim_front(bytes))
    }

    fn duplicate(&self) -> Option<Self> {
        self.0.duplicate().map(Self)
    }

    #[inline]
    fn prefetch(&self) {
        self.0.prefetch();
    }

    #[inline]
    fn free_all(frames: &mut Burst<Self>) {
        dpdk::Mbuf::free_all(frames);
    }
}

pub(crate) enum Rx {
    Driver {
        queue: dpdk::RxQueue,
        /// Whether frames arrive without passing through this core's cache.
        by_dma: bool,
    },
    Socket(dpdk::PacketReader),
    StandIn(Box<dyn StandIn>, dpdk::Mempool),
}

impl RxQueue for Rx {
    type Frame = Packet;

    #[inline]
    fn receive(&mut self, burst: &mut Burst<Packet>) {
        match self {
            Self::Driver { queue, by_dma } => {
                queue.receive(burst);
                if *by_dma {
                    burst.iter().for_each(|packet| packet.0.prefetch_headers());
                }
            }
            Self::Socket(reader) => reader.receive(burst),
            Self::StandIn(stand_in, pool) => stand_in::receive(&mut **stand_in, *pool, burst),
        }
    }
}

pub(crate) enum Tx {
    Nic(WatchedQueue<NicQueue>),
    Virtual(dpdk::TxQueue),
    Socket(dpdk::PacketWriter),
    StandIn(Box<dyn StandIn>),
}

impl TxQueue for Tx {
    type Frame = Packet;

    #[inline]
    fn transmit(&mut self, burst: &mut Burst<Packet>) {
        match self {
            Self::Nic(queue) => queue.transmit(burst),
            Self::Virtual(queue) => queue.transmit(burst),
            Self::Socket(writer) => writer.transmit(burst),
            Self::StandIn(stand_in) => stand_in::transmit(&mut **stand_in, burst),
        }
    }

    #[inline]
    fn ring(&self) -> Option<Ring> {
        match self {
            Self::Nic(queue) => queue.ring(),
            _ => None,
        }
    }

    fn holds_more_than(&mut self, frames: u64) -> bool {
        match self {
            Self::Nic(queue) => queue.holds_more_than(frames),
            _ => false,
        }
    }
}

pub(crate) struct NicQueue(pub dpdk::TxQueue);

impl DriverQueue for NicQueue {
    type Frame = Packet;

    #[inline]
    fn descriptors(&self) -> u16 {
        self.0.descriptors()
    }

    #[inline]
    fn transmit(&mut self, burst: &mut Burst<Packet>) {
        self.0.transmit(burst);
    }

    fn is_pending(&mut self, offset: u16) -> Option<bool> {
        self.0.is_pending(offset)
    }
}
