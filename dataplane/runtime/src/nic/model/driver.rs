//! A NIC on a simulated clock, under each driver's own rules for reporting on its ring.

use std::collections::VecDeque;

pub const DESCRIPTORS: u64 = 1024;
const BATCH: u64 = 32;
const BNXT_FREE_THRESHOLD: u64 = 64;

/// How a driver and its NIC keep their books.
#[derive(Clone, Copy, Debug)]
pub enum Rules {
    /// ixgbe, i40e, ice and iavf. The NIC writes back the last descriptor of each `threshold`, and
    /// the status call rounds up to the first of the next.
    Intel { threshold: u64 },
    /// igb and igc. Every descriptor is written back, 16 at a time.
    Igb,
    /// A completion is asked for at the end of a burst, 32 or more frames after the last one. Each
    /// call into the driver handles two.
    Mlx5,
    /// Each burst has a completion. A transmit call handles all, once the ring holds 64.
    Bnxt,
    /// virtio and ena, which have no status call.
    Silent,
}

/// Frames are numbered from zero, and times are in nanoseconds.
pub struct Driver {
    pub rules: Rules,
    /// From a frame's leaving to its completion reaching the host.
    pub latency: f64,
    pub now: f64,
    /// When each frame leaves.
    departures: Vec<f64>,
    /// The counts of frames at which completions were asked for, and not yet handled.
    completions: VecDeque<u64>,
    last_asked: u64,
    freed: u64,
}

impl Driver {
    pub fn new(rules: Rules, latency: f64) -> Self {
        Self {
            rules,
            latency,
            now: 0.0,
            departures: Vec::new(),
            completions: VecDeque::new(),
            last_asked: 0,
            freed: 0,
        }
    }

    fn taken(&self) -> u64 {
        self.departures.len() as u64
    }

    fn is_complete(&self, frame: u64) -> bool {
        let left = self.departures.get(frame as usize);
        left.is_some_and(|left| left + self.latency <= self.now)
    }

    fn handle_completions(&mut self, most: usize) {
        for _ in 0..most {
            match self.completions.front() {
                Some(&count) if self.is_complete(count - 1) => self.freed = count,
                _ => return,
            }
            self.completions.pop_front();
        }
    }

    /// The start of a transmit call. Gives the room in the ring.
    pub fn make_room(&mut self) -> usize {
        match self.rules {
            Rules::Mlx5 => self.handle_completions(2),
            Rules::Bnxt if self.taken() - self.freed < BNXT_FREE_THRESHOLD => {}
            Rules::Bnxt => self.handle_completions(usize::MAX),
            _ => {
                while self.is_complete(self.freed + BATCH - 1) {
                    self.freed += BATCH;
                }
            }
        }
        (DESCRIPTORS - 1 - (self.taken() - self.freed)) as usize
    }

    /// When the wire is next free.
    pub fn wire_free(&self) -> f64 {
        self.departures
            .last()
            .map_or(0.0, |last| last.max(self.now))
    }

    pub fn take(&mut self, leaves_at: f64) {
        self.departures.push(leaves_at);
    }

    pub fn end_burst(&mut self) {
        let least = if let Rules::Mlx5 = self.rules {
            BATCH
        } else {
            1
        };
        if self.taken() - self.last_asked >= least {
            self.last_asked = self.taken();
            self.completions.push_back(self.last_asked);
        }
    }

    /// What a driver's own recovery leaves.
    pub fn reset(&mut self) {
        *self = Self {
            now: self.now,
            ..Self::new(self.rules, self.latency)
        };
    }

    pub fn is_pending(&mut self, offset: u64) -> Option<bool> {
        // The frame that last used the descriptor this far past the next free one.
        let behind = |ahead: u64| (self.taken() + ahead % DESCRIPTORS).checked_sub(DESCRIPTORS);
        Some(match self.rules {
            Rules::Intel { threshold } => {
                let descriptor = (self.taken() + offset).next_multiple_of(threshold);
                behind(descriptor - self.taken()).is_some_and(|frame| {
                    frame % threshold != threshold - 1 || !self.is_complete(frame)
                })
            }
            Rules::Igb => behind(offset).is_some_and(|frame| !self.is_complete(frame | 15)),
            Rules::Mlx5 => {
                self.handle_completions(2);
                offset < self.taken() - self.freed
            }
            Rules::Bnxt => {
                let counts = self.completions.iter();
                let complete = counts.take_while(|&&count| self.is_complete(count - 1));
                let complete = complete.last().map_or(0, |count| count - self.freed);
                (complete..self.taken() - self.freed).contains(&offset)
            }
            Rules::Silent => return None,
        })
    }
}
