//! Matches, filed by port, priority and shape.

use std::collections::BTreeMap;
use std::sync::Arc;

use shiftplane_switch::PortId;

use super::region::{Bits, Region, Shape, WORDS};
use crate::ledger::Flow;

/// An egress port's number, and a priority on it.
pub type Level = (u16, i32);

pub fn level_of(flow: &Flow) -> Level {
    let PortId(port) = flow.port;
    (port, flow.spec.priority)
}

/// A match's place among those of its level and shape. It stays the same until it is removed.
pub type Place = u32;

#[derive(Default)]
pub struct Index(BTreeMap<(Level, Shape), Table>);

impl Index {
    pub fn insert(&mut self, flow: &Arc<Flow>, region: &Region) -> Place {
        let table = self.0.entry((level_of(flow), region.shape));
        (table.or_insert_with(|| Table::like(region))).insert(flow, region)
    }

    pub fn remove(&mut self, flow: &Flow, region: &Region, place: Place) {
        let key = (level_of(flow), region.shape);
        let Some(table) = self.0.get_mut(&key) else {
            return;
        };
        table.flows[place as usize] = None;
        table.vacant.push(place);
        if table.len() == 0 {
            self.0.remove(&key);
        }
    }

    pub(super) fn levels(&self) -> Vec<Level> {
        let mut levels = Vec::from_iter(self.0.keys().map(|&(level, _)| level));
        levels.dedup();
        levels
    }

    pub(super) fn tables(&self, level: Level) -> impl Iterator<Item = &Table> {
        (self.0.range((level, Shape::default())..))
            .take_while(move |((found, _), _)| *found == level)
            .map(|(_, table)| table)
    }

    pub(super) fn matches(&self) -> usize {
        self.0.values().map(Table::len).sum()
    }
}

/// The matches of one level and shape, packed so that a pass over them is quick.
pub(super) struct Table {
    /// The first that it was given.
    pub sample: Region,
    /// The bits in which any has differed from `sample`.
    pub varied: Bits,
    /// By place.
    pub flows: Vec<Option<Arc<Flow>>>,
    /// For each place, the shape's [`Shape::words`].
    rows: Vec<u64>,
    width: usize,
    vacant: Vec<Place>,
}

impl Table {
    fn like(sample: &Region) -> Self {
        Self {
            sample: *sample,
            varied: Bits::default(),
            flows: Vec::new(),
            rows: Vec::new(),
            width: sample.shape.words().count(),
            vacant: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.flows.len() - self.vacant.len()
    }

    pub fn region(&self, place: Place) -> Region {
        let mut region = self.sample;
        let row = &self.rows[place as usize * self.width..];
        for (word, &value) in self.sample.shape.words().zip(row) {
            region.value[word] = value;
        }
        region
    }

    /// For each place, vacant or not, a hash of the bits in `mask`, which the shape must fix.
    pub fn digests(&self, mask: &Bits) -> impl Iterator<Item = (Place, u64)> {
        let (mut columns, mut used) = ([(0, 0); WORDS], 0);
        for (column, word) in self.sample.shape.words().enumerate() {
            columns[used] = (column, mask[word]);
            used += usize::from(mask[word] != 0);
        }
        (0..self.flows.len()).map(move |place| {
            let mix = |digest: u64, &(column, mask): &(usize, u64)| {
                let bits = digest ^ self.rows[place * self.width + column] & mask;
                let product = u128::from(bits) * 0x9e37_79b9_7f4a_7c15;
                product as u64 ^ (product >> 64) as u64
            };
            (place as Place, columns[..used].iter().fold(0, mix))
        })
    }

    fn insert(&mut self, flow: &Arc<Flow>, region: &Region) -> Place {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.flows.push(None);
            self.rows.resize(self.flows.len() * self.width, 0);
            (self.flows.len() - 1) as Place
        });
        self.flows[place as usize] = Some(Arc::clone(flow));
        let row = &mut self.rows[place as usize * self.width..];
        for (word, kept) in region.shape.words().zip(row) {
            *kept = region.value[word];
            self.varied[word] |= region.value[word] ^ self.sample.value[word];
        }
        place
    }
}
