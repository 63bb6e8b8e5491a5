//! A buffer and a device for tests on a simulated clock.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use shiftplane_sched::Bytes;

use crate::{BURST, Burst, Frame, RxQueue, TxQueue};

impl Frame for Vec<u8> {
    fn length(&self) -> Bytes {
        Bytes(self.len() as u32)
    }

    fn headers(&self) -> &[u8] {
        self
    }

    fn headers_mut(&mut self) -> &mut [u8] {
        self
    }

    fn prepend(&mut self, bytes: usize) -> bool {
        self.splice(..0, std::iter::repeat_n(0, bytes));
        true
    }

    fn trim_front(&mut self, bytes: usize) -> bool {
        bytes <= self.len() && self.drain(..bytes).count() == bytes
    }

    fn duplicate(&self) -> Option<Self> {
        Some(self.clone())
    }
}

struct State<F> {
    frames: VecDeque<F>,
    takes_at_most: usize,
}

/// A queue of frames that serves as a receive or a transmit queue. Clones share it.
pub struct Pipe<F>(Arc<Mutex<State<F>>>);

impl<F> Pipe<F> {
    pub fn push(&self, frame: F) {
        self.state().frames.push_back(frame);
    }

    pub fn pop(&self) -> Option<F> {
        self.state().frames.pop_front()
    }

    pub fn waiting(&self) -> usize {
        self.state().frames.len()
    }

    /// Makes each later transmit call take no more than `frames`.
    pub fn take_at_most(&self, frames: usize) {
        self.state().takes_at_most = frames;
    }

    fn state(&self) -> MutexGuard<'_, State<F>> {
        self.0
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

impl<F> Default for Pipe<F> {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(State {
            frames: VecDeque::new(),
            takes_at_most: BURST,
        })))
    }
}

impl<F> Clone for Pipe<F> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<F: Frame> RxQueue for Pipe<F> {
    type Frame = F;

    fn receive(&mut self, burst: &mut Burst<F>) {
        let mut state = self.state();
        let count = state.frames.len().min(BURST);
        burst.extend(state.frames.drain(..count));
    }
}

impl<F: Frame> TxQueue for Pipe<F> {
    type Frame = F;

    fn transmit(&mut self, burst: &mut Burst<F>) {
        let mut state = self.state();
        let count = burst.len().min(state.takes_at_most);
        state.frames.extend(burst.drain(..count));
    }
}
