//! Carries frames from the worker that received them to the one that owns their egress port.

use rtrb::{Consumer, Producer, RingBuffer};
use shiftplane_sched::Nanos;

use crate::{BURST, Burst, PortId};

/// The frames that one ring holds. A port has a ring from each other worker that can feed it.
pub const HANDOFF_FRAMES: usize = 1024;

struct Parcel<F> {
    frame: F,
    origin: Origin,
}

/// Where and when frames were received.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Origin {
    pub port: PortId,
    pub arrived: Nanos,
}

pub struct Sender<F>(Producer<Parcel<F>>);
pub struct Receiver<F>(Consumer<Parcel<F>>);

pub fn ring<F>() -> (Sender<F>, Receiver<F>) {
    let (producer, consumer) = RingBuffer::new(HANDOFF_FRAMES);
    (Sender(producer), Receiver(consumer))
}

impl<F> Sender<F> {
    #[inline]
    pub fn has_room_for_burst(&mut self) -> bool {
        self.0.write_chunk_uninit(BURST).is_ok()
    }

    /// Takes the whole burst, or none of it if there is no room.
    #[inline]
    pub fn send(&mut self, burst: &mut Burst<F>, origin: Origin) {
        if let Ok(chunk) = self.0.write_chunk_uninit(burst.len()) {
            chunk.fill_from_iter(burst.drain(..).map(|frame| Parcel { frame, origin }));
        }
    }
}

impl<F> Receiver<F> {
    /// Fills the empty `burst` with frames of one origin.
    #[inline]
    pub fn receive(&mut self, burst: &mut Burst<F>) -> Option<Origin> {
        let origin = self.0.peek().ok()?.origin;
        let chunk = self.0.read_chunk(self.0.slots().min(BURST)).ok()?;
        let (first, second) = chunk.as_slices();
        let alike = first
            .iter()
            .chain(second)
            .take_while(|parcel| parcel.origin == origin)
            .count();
        burst.extend(chunk.into_iter().take(alike).map(|parcel| parcel.frame));
        Some(origin)
    }
}
