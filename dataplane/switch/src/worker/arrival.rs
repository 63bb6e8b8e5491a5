//! When frames reached a receive queue.
//!
//! A device does not say. So after a long wait they are charged from the earliest time that they
//! can have come, which may count too many as late, but never too few.

use std::collections::VecDeque;

use shiftplane_sched::Nanos;

use super::gaps::{Cause, Gaps, LONG_GAP};

/// Vector drivers give at most this many frames at a time, however many wait.
const DRIVER_BURST: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Arrival {
    pub at: Nanos,
    /// `None` unless the wait was long.
    pub waited_for: Option<Cause>,
}

/// What the reads of one receive queue show of the frames still in it.
pub struct Backlog {
    depth: usize,
    /// None of them came before this. `None` before the first read.
    since: Option<Nanos>,
    /// The latest reads that may have left frames behind: when each began, and what it took.
    reads: VecDeque<(Nanos, usize)>,
    frames_read: usize,
}

impl Backlog {
    pub fn new(depth: usize) -> Self {
        Self {
            depth,
            since: None,
            reads: VecDeque::with_capacity(depth / DRIVER_BURST + 1),
            frames_read: 0,
        }
    }

    /// A read that began `at` left nothing behind.
    #[inline]
    pub fn emptied(&mut self, at: Nanos) {
        self.since = Some(at);
        self.reads.clear();
        self.frames_read = 0;
    }

    /// Of the `frames` from a read that has just ended.
    #[inline]
    pub fn arrival(&mut self, frames: usize, began: Nanos, gaps: &Gaps) -> Arrival {
        let earliest = *self.since.get_or_insert(began);
        if frames.is_multiple_of(DRIVER_BURST) {
            self.left_some(frames, began);
        } else {
            self.emptied(began);
        }
        let is_long = self.depth > 0 && gaps.now() > earliest + LONG_GAP;
        Arrival {
            at: if is_long { earliest } else { gaps.now() },
            waited_for: is_long.then(|| gaps.cause()),
        }
    }

    pub fn excuse(&mut self, sleep: Nanos) {
        self.since = self.since.map(|since| since + sleep);
    }

    /// A frame finds room only once the one `depth` places before it has been read.
    #[inline]
    fn left_some(&mut self, frames: usize, began: Nanos) {
        // Cannot allocate: the reads that are kept took fewer than `depth` frames.
        self.reads.push_back((began, frames));
        self.frames_read += frames;
        while self.frames_read >= self.depth
            && let Some((at, frames)) = self.reads.pop_front()
        {
            self.since = self.since.max(Some(at));
            self.frames_read -= frames;
        }
    }
}
