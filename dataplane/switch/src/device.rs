//! What the packet path needs from a buffer and from a device.

use arrayvec::ArrayVec;

/// Frames moved per call. A multiple of 8, because vector drivers round down.
pub const BURST: usize = 64;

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
pub trait Frame: Sized {
    /// The length of all its segments.
    fn length(&self) -> shiftplane_sched::Bytes;

    /// The bytes of its first segment.
    fn headers(&self) -> &[u8];

    /// [`Self::headers`], to be changed. This and the three below are for ECN and the bridge, and by
    /// default a frame allows none of them.
    fn headers_mut(&mut self) -> &mut [u8] {
        &mut []
    }

    /// Adds bytes of any value at the front. False if there is no room.
    fn prepend(&mut self, _bytes: usize) -> bool {
        false
    }

    /// Removes bytes from the front. False if the first segment has too few.
    fn trim_front(&mut self, _bytes: usize) -> bool {
        false
    }

    /// A copy that shares no bytes with it. `None` if there is no buffer.
    fn duplicate(&self) -> Option<Self> {
        None
    }

    /// Starts loading what a device reads to send it.
    #[inline]
    fn prefetch(&self) {}

    /// Frees frames, which may be faster than dropping each.
    #[inline]
    fn free_all(frames: &mut Burst<Self>) {
        frames.clear();
    }
}

/// A device's receive queue.
pub trait RxQueue {
    type Frame: Frame;

    /// Fills `burst`, which is empty, with the frames that wait.
    fn receive(&mut self, burst: &mut Burst<Self::Frame>);
}

/// A NIC's transmit ring.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    pub descriptors: u16,
    /// How many frames may have left without the NIC saying so. `None` if it never says.
    pub unreported: Option<u16>,
    pub link_speed: Option<shiftplane_sched::Rate>,
}

/// A device's transmit queue.
pub trait TxQueue {
    type Frame: Frame;

    /// Takes frames from the front of `burst` and leaves those it has no room for.
    fn transmit(&mut self, burst: &mut Burst<Self::Frame>);

    /// Only a NIC has one.
    fn ring(&self) -> Option<Ring> {
        None
    }

    /// Whether more than this many frames that it took have yet to leave. False if it cannot tell.
    fn holds_more_than(&mut self, _frames: u64) -> bool {
        false
    }
}
