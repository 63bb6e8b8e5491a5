//! What the packet path needs from a buffer and from a device.

use arrayvec::ArrayVec;

/// Frames moved per call. A multiple of 8, because vector drivers round down.
pub const BURST: usize = 32;

/// Frames on their way from or to a device.
pub type Burst<F> = ArrayVec<F, BURST>;

/// A port's place in the config.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u16);

impl PortId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// One Ethernet frame without its FCS. Dropping it frees its buffer.
pub trait Frame {
    /// The length of all its segments.
    fn length(&self) -> shiftplane_sched::Bytes;

    /// The bytes of its first segment.
    fn headers(&self) -> &[u8];
}

/// A device's receive queue.
pub trait RxQueue {
    type Frame: Frame;

    /// Fills `burst`, which is empty, with the frames that wait.
    fn receive(&mut self, burst: &mut Burst<Self::Frame>);
}

/// A device's transmit queue.
pub trait TxQueue {
    type Frame: Frame;

    /// Takes frames from the front of `burst` and leaves those it has no room for.
    fn transmit(&mut self, burst: &mut Burst<Self::Frame>);
}
