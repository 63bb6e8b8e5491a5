//! Chooses a port's [`Order`], and dispatches to it once for a whole burst.

use super::Order;
use super::plain::Plain;
use crate::fmcf::Classes;
use crate::time_shift::OnCalendar;
use crate::{AnyScheduler, Discipline, Link, Nanos, Scheduler, Spare, Visitor};

pub struct AnyOrder(Chosen);

enum Chosen {
    TimeShift(Box<OnCalendar>),
    Fmcf(Box<Classes>),
    Other(AnyScheduler),
}

/// Work that is compiled once for each discipline.
pub trait OrderVisitor {
    type Output;

    fn visit<O: Order>(self, order: &mut O) -> Self::Output;
}

impl AnyOrder {
    /// With too little `tx_ahead` to take any rounding out of, Time-Shift's order is exact.
    pub fn new(discipline: Discipline, link: &Link, tx_ahead: Nanos) -> Self {
        Self(match (discipline, OnCalendar::width_within(tx_ahead)) {
            (Discipline::TimeShift, Some(width)) => {
                Chosen::TimeShift(Box::new(OnCalendar::new(link, width)))
            }
            (Discipline::Fmcf, _) if link.spare == Spare::Shared => {
                Chosen::Fmcf(Box::new(Classes::new(link)))
            }
            _ => Chosen::Other(discipline.scheduler(link)),
        })
    }

    #[inline]
    pub fn visit<V: OrderVisitor>(&mut self, visitor: V) -> V::Output {
        match &mut self.0 {
            Chosen::TimeShift(order) => visitor.visit(&mut **order),
            Chosen::Fmcf(order) => visitor.visit(&mut **order),
            Chosen::Other(scheduler) => scheduler.visit(AsPlain(visitor)),
        }
    }

    /// For work that is not done for each packet.
    pub fn with<T>(&mut self, work: impl FnOnce(&mut dyn Order) -> T) -> T {
        let (mut work, mut output) = (Some(work), None);
        self.visit(Dynamic(&mut |order| {
            output = work.take().map(|work| work(order));
        }));
        output.expect("a visit does its work")
    }
}

struct AsPlain<V>(V);

impl<V: OrderVisitor> Visitor for AsPlain<V> {
    type Output = V::Output;

    #[inline(never)]
    fn visit<S: Scheduler>(self, scheduler: &mut S) -> V::Output {
        self.0.visit(&mut Plain(scheduler))
    }
}

struct Dynamic<'a>(&'a mut dyn FnMut(&mut dyn Order));

impl OrderVisitor for Dynamic<'_> {
    type Output = ();

    fn visit<O: Order>(self, order: &mut O) {
        self.0(order);
    }
}
