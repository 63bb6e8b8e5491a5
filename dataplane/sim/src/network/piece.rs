//! A simulated packet, or one fragment of it.

use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_switch::{DropReason, Frame};

use crate::RouteId;

#[derive(Clone, Default)]
pub struct Piece {
    pub number: u64,
    pub route: RouteId,
    pub entered: Nanos,
    pub whole: Bytes,
    pub len: Bytes,
    pub hop: u16,
    /// Whether it has missed a deadline at any hop.
    pub late: bool,
    /// The greedy source that replaces it when it leaves its first port.
    pub greedy: Option<u32>,
    pub rate: Option<Rate>,
    /// Empty unless it came from a capture. Queue management tells connections apart by these.
    pub headers: Box<[u8]>,
}

impl Frame for Piece {
    fn length(&self) -> Bytes {
        self.len
    }

    fn headers(&self) -> &[u8] {
        &self.headers
    }

    fn headers_mut(&mut self) -> &mut [u8] {
        &mut self.headers
    }
}

/// What has become of a packet's fragments so far.
#[derive(Clone, Copy, Default)]
pub struct Gathered {
    pub bytes: Bytes,
    pub late: bool,
    pub lost: Option<DropReason>,
}
