//! Flows that will probably be served soon.

use crate::FlowId;

const ROOM: usize = 256;

/// A list of guesses, so one that overflows may lose some.
pub struct Foretold {
    flows: [FlowId; ROOM],
    len: u8,
}

impl Default for Foretold {
    fn default() -> Self {
        Self {
            flows: [FlowId(0); ROOM],
            len: 0,
        }
    }
}

impl Foretold {
    #[inline(always)]
    pub fn push(&mut self, flow: FlowId) {
        self.flows[usize::from(self.len)] = flow;
        self.len = self.len.wrapping_add(1);
    }

    #[inline(always)]
    pub fn flows(&self) -> &[FlowId] {
        &self.flows[..usize::from(self.len)]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }
}
