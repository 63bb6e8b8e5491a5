//! A calendar queue: flows filed by tick, and taken out least tick first.
//!
//! Most are on a wheel, where filing and taking cost O(1). Ticks outside its window wait in a heap
//! and are taken from there, so no step moves many flows. The first few leave the wheel early, for
//! a short list, so that the caller can load their records before it needs them.

mod bitmap;
mod counts;
mod tick;
mod wheel;

pub(crate) use counts::Counts;
pub use tick::{Tick, Width};
use wheel::Wheel;

use crate::FlowId;
use crate::foretold::Foretold;
use crate::heap::Heap;

/// The room in the list, and how much of it is filled: two bursts and a little.
const LIST: usize = 256;
const LISTED: u8 = 160;
/// The list takes nothing that is further off. It would keep sooner flows out until its turn.
const LIST_REACH: i64 = 4_096;
/// The records of fewer flows are still in the cache.
const WORTH_LISTING: u32 = 256;

pub struct Calendar {
    len: u32,
    /// The list runs from `next` to `end`, in order of tick.
    next: u8,
    end: u8,
    far: Heap<Tick>,
    wheel: Wheel,
    listed: [(Tick, FlowId); LIST],
}

impl Calendar {
    /// For flow ids below `flows`. It is large, so box it or its owner.
    pub fn new(flows: usize) -> Self {
        Self {
            len: 0,
            next: 0,
            end: 0,
            far: Heap::new(flows),
            wheel: Wheel::new(flows),
            listed: [Default::default(); LIST],
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Says that few ticks before `soonest` will be filed. The window follows that, or else the
    /// first flow, if that has run half a window ahead.
    #[inline]
    pub fn advance(&mut self, soonest: Tick) {
        let following = self.first().map(|first| first.plus(-self.wheel.span() / 2));
        let has_run_ahead = |tick: &Tick| *tick > soonest && self.len >= WORTH_LISTING;
        (self.wheel).move_window(following.filter(has_run_ahead).unwrap_or(soonest));
    }

    /// The flow must not be filed already.
    #[inline(always)]
    pub fn file(&mut self, flow: FlowId, tick: Tick) {
        self.len += 1;
        if self.wheel.covers(tick) {
            self.wheel.file(flow, tick);
        } else {
            self.file_far(flow, tick);
        }
    }

    /// The least tick.
    #[inline(always)]
    pub fn first(&self) -> Option<Tick> {
        let near = (!self.is_empty()).then(|| self.first_near())?;
        Some(self.far.least().map_or(near, |(far, _)| far.min(near)))
    }

    /// Takes a flow of the least tick.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<FlowId> {
        self.len = self.len.checked_sub(1)?;
        if let Some((far, flow)) = self.far.least()
            && far < self.first_near()
        {
            self.remove_far(FlowId(flow));
            return Some(FlowId(flow));
        }
        let (tick, flow) = self.listed[usize::from(self.next)];
        if self.next != self.end && tick <= self.wheel.first() {
            self.next = self.next.wrapping_add(1);
            return Some(flow);
        }
        Some(self.wheel.pop())
    }

    /// Takes out a flow that was filed under `tick`.
    pub fn remove(&mut self, flow: FlowId, tick: Tick) {
        self.len -= 1;
        let mut places = (0..self.end.wrapping_sub(self.next)).map(|at| at.wrapping_add(self.next));
        if let Some(mut place) = places.find(|&at| self.listed[usize::from(at)].1 == flow) {
            while place != self.next {
                self.listed[usize::from(place)] = self.listed[usize::from(place.wrapping_sub(1))];
                place = place.wrapping_sub(1);
            }
            self.next = self.next.wrapping_add(1);
        } else if !self.wheel.remove(flow, tick) {
            self.remove_far(flow);
        }
    }

    /// Tops the list up, and names the flows that join it.
    #[inline]
    pub fn foretell(&mut self, foretold: &mut Foretold) {
        if self.wheel.len() < WORTH_LISTING {
            return;
        }
        let listed = self.end.wrapping_sub(self.next);
        if listed > 0 && self.wheel.first() < self.listed[usize::from(self.end.wrapping_sub(1))].0 {
            return;
        }
        let reach = self.first_near().plus(LIST_REACH);
        for _ in listed..LISTED {
            let tick = self.wheel.first();
            if tick > reach {
                break;
            }
            let flow = self.wheel.pop();
            self.listed[usize::from(self.end)] = (tick, flow);
            self.end = self.end.wrapping_add(1);
            foretold.push(flow);
        }
    }

    #[inline(always)]
    fn first_near(&self) -> Tick {
        match self.next == self.end {
            true => self.wheel.first(),
            false => self
                .wheel
                .first()
                .min(self.listed[usize::from(self.next)].0),
        }
    }

    #[cold]
    fn file_far(&mut self, flow: FlowId, tick: Tick) {
        self.far.set(flow.0, tick);
    }

    #[cold]
    fn remove_far(&mut self, flow: FlowId) {
        self.far.remove(flow.0);
    }
}

#[cfg(test)]
mod tests;
