//! Which port each station is behind. Workers and the control thread share it without a lock.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::RandomState;
use shiftplane_sched::Nanos;

use crate::PortId;

const WAYS: usize = 8;
/// Times are kept in units of about a quarter of a second, which wrap after 36 years.
const AGE_BITS: u32 = 28;
const IN_USE: u64 = 1 << 63;
const STATIC: u32 = u32::MAX;

/// A MAC address in a VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub vlan: u16,
    pub mac: [u8; 6],
}

/// An entry of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    pub address: Address,
    pub port: PortId,
    /// Since it last sent; `None` for a static entry.
    pub age: Option<Nanos>,
}

/// Two workers can claim one way at once and leave the key of one with the place of the other.
/// So a place carries 16 bits of its key's hash, and one that does not fit reads as empty.
#[derive(Default)]
#[repr(align(64))]
struct Bucket {
    keys: [AtomicU64; WAYS],
    places: [AtomicU64; WAYS],
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Place {
    check: u16,
    port: PortId,
    seen: u32,
}

pub struct Table {
    buckets: Vec<Bucket>,
    hasher: RandomState,
    ageing: u32,
}

impl Address {
    #[inline]
    fn key(self) -> u64 {
        let ([a, b, c, d, e, f], [low, high]) = (self.mac, self.vlan.to_le_bytes());
        u64::from_le_bytes([a, b, c, d, e, f, low, high]) | IN_USE
    }

    fn of_key(key: u64) -> Self {
        let [a, b, c, d, e, f, low, high] = (key & !IN_USE).to_le_bytes();
        Self {
            vlan: u16::from_le_bytes([low, high]),
            mac: [a, b, c, d, e, f],
        }
    }
}

impl Place {
    #[inline]
    fn pack(self) -> u64 {
        u64::from(self.check) << 48 | u64::from(self.port.0) << 32 | u64::from(self.seen)
    }

    #[inline]
    fn load(word: &AtomicU64) -> Self {
        let word = word.load(Relaxed);
        Self {
            check: (word >> 48) as u16,
            port: PortId((word >> 32) as u16),
            seen: word as u32,
        }
    }
}

#[inline]
fn coarse(time: Nanos) -> u32 {
    (time.0 >> AGE_BITS) as u32
}

impl Table {
    /// `size` is rounded up to a power of two.
    pub fn new(size: usize, ageing: Nanos) -> Self {
        let buckets = size.div_ceil(WAYS).next_power_of_two();
        Self {
            buckets: (0..buckets).map(|_| Bucket::default()).collect(),
            hasher: RandomState::default(),
            ageing: coarse(ageing) + 1,
        }
    }

    pub fn size(&self) -> usize {
        self.buckets.len() * WAYS
    }

    #[inline]
    pub fn port_of(&self, address: Address, now: Nanos) -> Option<PortId> {
        let (bucket, check) = self.bucket(address.key());
        let way = bucket
            .keys
            .iter()
            .position(|key| key.load(Relaxed) == address.key())?;
        let place = Place::load(&bucket.places[way]);
        (place.check == check && self.is_current(place, now)).then_some(place.port)
    }

    /// Notes that a station sent from `port`. False if there is no room for it.
    #[inline]
    pub fn learn(&self, address: Address, port: PortId, now: Nanos) -> bool {
        self.record(address, port, coarse(now), now)
    }

    /// Adds an entry that never ages or moves. False if there is no room for it.
    pub fn pin(&self, address: Address, port: PortId) -> bool {
        self.record(address, port, STATIC, Nanos::ZERO)
    }

    /// Forgets what was learnt on a port.
    pub fn forget(&self, port: PortId) {
        for (key, place) in self.ways() {
            let place = Place::load(place);
            if place.port == port && place.seen != STATIC {
                key.store(0, Relaxed);
            }
        }
    }

    pub fn stations(&self, now: Nanos) -> impl Iterator<Item = Station> + '_ {
        self.ways().filter_map(move |(key, place)| {
            let (key, place) = (key.load(Relaxed), Place::load(place));
            let is_valid =
                key != 0 && place.check == self.bucket(key).1 && self.is_current(place, now);
            let age = Nanos(u64::from(coarse(now).saturating_sub(place.seen)) << AGE_BITS);
            is_valid.then(|| Station {
                address: Address::of_key(key),
                port: place.port,
                age: (place.seen != STATIC).then_some(age),
            })
        })
    }

    /// A full bucket keeps its stations, so that a flood of new addresses cannot evict them.
    #[inline]
    fn record(&self, address: Address, port: PortId, seen: u32, now: Nanos) -> bool {
        let (bucket, check) = self.bucket(address.key());
        let new = Place { check, port, seen };
        let key_in = |way: usize| bucket.keys[way].load(Relaxed);
        let place_in = |way: usize| Place::load(&bucket.places[way]);
        if let Some(way) = (0..WAYS).find(|&way| key_in(way) == address.key()) {
            // Writing only on a change keeps the line shared among the workers.
            if place_in(way) != new && place_in(way).seen != STATIC {
                bucket.places[way].store(new.pack(), Relaxed);
            }
            return true;
        }
        let is_free = |&way: &usize| key_in(way) == 0 || !self.is_current(place_in(way), now);
        let Some(way) = (0..WAYS).find(is_free) else {
            return false;
        };
        bucket.places[way].store(new.pack(), Relaxed);
        bucket.keys[way].store(address.key(), Relaxed);
        true
    }

    #[inline]
    fn is_current(&self, place: Place, now: Nanos) -> bool {
        coarse(now).saturating_sub(place.seen) <= self.ageing
    }

    #[inline]
    fn bucket(&self, key: u64) -> (&Bucket, u16) {
        let hash = self.hasher.hash_one(key);
        (
            &self.buckets[hash as usize & (self.buckets.len() - 1)],
            (hash >> 48) as u16,
        )
    }

    fn ways(&self) -> impl Iterator<Item = (&AtomicU64, &AtomicU64)> {
        self.buckets
            .iter()
            .flat_map(|bucket| bucket.keys.iter().zip(&bucket.places))
    }
}
