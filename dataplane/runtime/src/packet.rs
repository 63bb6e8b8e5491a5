//! DPDK's buffers and queues, as the packet path sees them.

use bytemuck::TransparentWrapper;
use shiftplane_sched::Bytes;
use shiftplane_switch::{Burst, Frame, RxQueue, TxQueue};

/// A frame in a DPDK buffer.
#[derive(TransparentWrapper)]
#[repr(transparent)]
pub struct Packet(dpdk::Mbuf);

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

pub(crate) struct Rx {
    pub queue: dpdk::RxQueue,
    /// Whether frames arrive without passing through this core's cache.
    pub by_dma: bool,
}

impl RxQueue for Rx {
    type Frame = Packet;

    #[inline]
    fn receive(&mut self, burst: &mut Burst<Packet>) {
        self.queue.receive(burst);
        if self.by_dma {
            burst.iter().for_each(|packet| packet.0.prefetch_headers());
        }
    }
}

pub(crate) struct Tx(pub dpdk::TxQueue);

impl TxQueue for Tx {
    type Frame = Packet;

    #[inline]
    fn transmit(&mut self, burst: &mut Burst<Packet>) {
        self.0.transmit(burst);
    }

    fn holds_more_than(&mut self, frames: u64) -> bool {
        self.0.holds_more_than(frames)
    }
}
