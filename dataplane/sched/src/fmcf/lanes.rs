//! The backlogged classes, packed side by side so that one SIMD pass compares their credit.

use super::Tick;
use super::best_lane::{Block, Kernel, LANES};
use crate::{Bytes, Rate};

/// Credit is `at_base + rate · (now − base)` in `f32`. The base moves up before either term
/// passes this many Lmax, which keeps rounding below 10⁻⁴ Lmax.
const REBASE_AFTER: f64 = 512.0;
const NO_LANE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Class {
    /// Of its fastest flow so far, in bytes per tick.
    rate: f32,
    /// The ticks in which that flow gains the credit by which a choice may be stale.
    fresh_for: u64,
    lane: u32,
    best_hole: Tick,
}

pub struct Lanes {
    classes: Vec<Class>,
    blocks: Vec<Block>,
    class_in_lane: Vec<u32>,
    open: usize,
    base: Tick,
    /// No open lane's is shorter.
    fresh_for: u64,
    /// In bytes.
    staleness: f64,
    /// How many times `fresh_for` the base may lag.
    rebase_after: u64,
    kernel: Kernel,
}

impl Lanes {
    pub fn new(classes: usize, max_charge: Bytes, staleness: f64) -> Self {
        let unused = Class {
            rate: 0.0,
            fresh_for: u64::MAX,
            lane: NO_LANE,
            best_hole: Tick::default(),
        };
        Self {
            classes: vec![unused; classes],
            blocks: vec![Block::CLOSED; classes.div_ceil(LANES)],
            class_in_lane: vec![0; classes],
            open: 0,
            base: Tick::default(),
            fresh_for: 0,
            staleness,
            rebase_after: (REBASE_AFTER * f64::from(max_charge.0) / staleness) as u64,
            kernel: Kernel::detect(),
        }
    }

    pub fn allow_rate(&mut self, class: usize, rate: Rate) {
        let entry = &mut self.classes[class];
        entry.rate = entry.rate.max(Tick::bytes_at(rate.0 as f64) as f32);
        entry.fresh_for = (self.staleness / f64::from(entry.rate)) as u64;
        if entry.lane != NO_LANE {
            self.write(class);
        }
    }

    /// Records where a class's best hole begins, and gives the class a lane if it has none.
    #[inline(always)]
    pub fn set(&mut self, class: usize, best_hole: Tick) {
        let entry = &mut self.classes[class];
        entry.best_hole = best_hole;
        if entry.lane == NO_LANE {
            if self.open == 0 {
                (self.base, self.fresh_for) = (best_hole, u64::MAX);
            }
            entry.lane = self.open as u32;
            self.class_in_lane[self.open] = class as u32;
            self.open += 1;
        }
        self.write(class);
    }

    #[inline(always)]
    pub fn close(&mut self, class: usize) {
        self.open -= 1;
        let (lane, moved) = (self.classes[class].lane, self.class_in_lane[self.open]);
        self.class_in_lane[lane as usize] = moved;
        self.classes[moved as usize].lane = lane;
        self.write(moved as usize);
        self.classes[class].lane = NO_LANE;
        self.blocks[self.open / LANES].close(self.open % LANES);
    }

    /// The open class whose best hole has the most credit, and that credit in bytes.
    #[inline(always)]
    pub fn best(&mut self, at: Tick) -> (usize, f32) {
        if at.since(self.base).unsigned_abs() > self.fresh_for.saturating_mul(self.rebase_after) {
            self.rebase(at);
        }
        let blocks = &self.blocks[..(self.open - 1) / LANES + 1];
        let (lane, credit) = self.kernel.best_lane(blocks, at.since(self.base) as f32);
        (self.class_in_lane[lane] as usize, credit)
    }

    /// The ticks for which a choice stands.
    #[inline(always)]
    pub fn fresh_for(&self) -> u64 {
        self.fresh_for
    }

    #[cold]
    fn rebase(&mut self, at: Tick) {
        (self.base, self.fresh_for) = (at, u64::MAX);
        for lane in 0..self.open {
            self.write(self.class_in_lane[lane] as usize);
        }
    }

    #[inline(always)]
    fn write(&mut self, class: usize) {
        let class = self.classes[class];
        let lane = class.lane as usize;
        let block = &mut self.blocks[lane / LANES];
        block.at_base[lane % LANES] = class.rate * self.base.since(class.best_hole) as f32;
        block.rate[lane % LANES] = class.rate;
        self.fresh_for = self.fresh_for.min(class.fresh_for);
    }
}
