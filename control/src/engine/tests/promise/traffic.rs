//! Senders, and their frames.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// The port's default.
pub const OVERHEAD: u64 = 24;
const SECOND: u64 = 1_000_000_000;
/// Behind the port `wan`.
const STATION: [u8; 6] = [2, 0, 0, 0, 0, 9];
const GROUP: [u8; 6] = [1, 0, 0x5e, 0, 0, 9];

/// Sends UDP to one port, within a token bucket.
pub struct Sender {
    /// The switch's port that it is behind.
    pub ingress: usize,
    pub is_multicast: bool,
    pub rate: u64,
    pub burst: u64,
    pub lengths: std::ops::RangeInclusive<u64>,
    /// Whether it stops now and then, and so saves up a burst.
    pub pauses: bool,
    /// When its bucket will be full again.
    full_at: u64,
    next: Option<u64>,
    silent_until: u64,
    random: SmallRng,
}

impl Sender {
    /// Evenly spaced frames that are charged as 1,000 bytes.
    pub fn steady(rate: u64) -> Self {
        Self {
            lengths: 976..=976,
            pauses: false,
            ..Self::bursty(rate, 1_000, 0)
        }
    }

    pub fn bursty(rate: u64, burst: u64, seed: u64) -> Self {
        Self {
            ingress: 0,
            is_multicast: false,
            rate,
            burst,
            lengths: 100..=1_400,
            pauses: true,
            full_at: 0,
            next: None,
            silent_until: 0,
            random: SmallRng::seed_from_u64(seed),
        }
    }

    /// The length of a frame to send now, if any.
    pub fn due(&mut self, now: u64) -> Option<u64> {
        let length =
            *(self.next).get_or_insert_with(|| self.random.random_range(self.lengths.clone()));
        let time_for = |bytes: u64| (bytes * 8 * SECOND).div_ceil(self.rate);
        let full_at = self.full_at.max(now) + time_for(length + OVERHEAD);
        if now < self.silent_until || full_at > now + time_for(self.burst) {
            return None;
        }
        if self.pauses && self.random.random_bool(0.1) {
            self.silent_until = now + self.random.random_range(0..2 * time_for(self.burst));
        }
        self.full_at = full_at;
        self.next.take()
    }

    /// `label` comes back from [`label_of`].
    pub fn frame(&self, udp_port: u16, length: u64, label: u64) -> Vec<u8> {
        let mut frame = vec![0; length as usize];
        frame[..6].copy_from_slice(if self.is_multicast { &GROUP } else { &STATION });
        frame[6..12].copy_from_slice(&[2, 0, 0, 0, 0, self.ingress as u8]);
        frame[12..15].copy_from_slice(&[0x08, 0x00, 0x45]);
        frame[16..18].copy_from_slice(&(length as u16 - 14).to_be_bytes());
        frame[23] = 17;
        frame[36..38].copy_from_slice(&udp_port.to_be_bytes());
        frame[42..50].copy_from_slice(&label.to_be_bytes());
        frame
    }
}

pub fn label_of(frame: &[u8]) -> u64 {
    u64::from_be_bytes(frame[42..50].try_into().unwrap())
}
