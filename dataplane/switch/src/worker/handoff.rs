//! Carries frames from the worker that received them to the one that owns their egress port.
//!
//! Each receive queue has a ring of its own to each port, and the owner reads them in turn. So a
//! flood on one port neither delays nor displaces what another received.

use rtrb::{Consumer, Producer, RingBuffer};

use super::arrival::Arrival;
use crate::bridge::Forwarded;
use crate::{BURST, Frame};

/// The most frames that one worker has on their way to one port, in all its rings together.
pub const HANDOFF_FRAMES: usize = 1024;

struct Parcel<F> {
    frame: F,
    arrived: Arrival,
    is_unmetered: bool,
}

/// One worker's rings to one port.
pub struct Sender<F> {
    rings: Vec<Producer<Parcel<F>>>,
    /// By the worker's receive queue, its place in `rings`.
    places: Vec<Option<usize>>,
}

pub struct Receiver<F>(Consumer<Parcel<F>>);

impl<F: Frame> Sender<F> {
    pub fn new() -> Self {
        Self {
            rings: Vec::new(),
            places: Vec::new(),
        }
    }

    pub fn add_ring(&mut self, queue: usize) -> Receiver<F> {
        let (producer, consumer) = RingBuffer::new(HANDOFF_FRAMES);
        self.places.resize(self.places.len().max(queue + 1), None);
        self.places[queue] = Some(self.rings.len());
        self.rings.push(producer);
        Receiver(consumer)
    }

    #[inline]
    pub fn has_room_for_burst(&mut self, queue: usize) -> bool {
        self.room(queue, BURST)
            .is_some_and(|(_, room)| room == BURST)
    }

    /// Takes the frames that there is room for, and leaves the last ones.
    #[inline]
    pub fn send(&mut self, queue: usize, burst: &mut Forwarded<F>, arrived: Arrival) {
        let unmetered = std::mem::take(&mut burst.unmetered);
        if let Some((ring, room)) = self.room(queue, burst.frames.len())
            && let Ok(chunk) = ring.write_chunk_uninit(room)
        {
            let frames = burst.frames.drain(..room).enumerate();
            chunk.fill_from_iter(frames.map(|(place, frame)| Parcel {
                frame,
                arrived,
                is_unmetered: unmetered.has(place),
            }));
        }
    }

    /// A queue's ring, and how many of `wanted` frames it may take. Among several, a ring holds at
    /// most twice what it leaves free, so one that is nearly empty always finds room.
    #[inline]
    fn room(&mut self, queue: usize, wanted: usize) -> Option<(&mut Producer<Parcel<F>>, usize)> {
        let place = (*self.places.get(queue)?)?;
        let held = |ring: &Producer<_>| HANDOFF_FRAMES - ring.slots();
        let room = match &mut self.rings[..] {
            // This seldom has to read the other worker's end.
            [only] => only.write_chunk_uninit(wanted).map_or(0, |_| wanted),
            rings => {
                let free = HANDOFF_FRAMES.saturating_sub(rings.iter().map(held).sum());
                (2 * free).saturating_sub(held(&rings[place])) / 3
            }
        };
        Some((&mut self.rings[place], room.min(wanted)))
    }
}

impl<F: Frame> Receiver<F> {
    /// Fills the empty `burst` with frames that arrived together, and says when.
    #[inline]
    pub fn receive(&mut self, burst: &mut Forwarded<F>) -> Option<Arrival> {
        let arrived = self.0.peek().ok()?.arrived;
        let chunk = self.0.read_chunk(self.0.slots().min(BURST)).ok()?;
        let (first, second) = chunk.as_slices();
        let mut alike = 0;
        for parcel in (first.iter().chain(second)).take_while(|parcel| parcel.arrived == arrived) {
            burst.unmetered.add(alike, parcel.is_unmetered);
            alike += 1;
        }
        let parcels = chunk.into_iter().take(alike);
        burst.frames.extend(parcels.map(|parcel| parcel.frame));
        Some(arrived)
    }
}
