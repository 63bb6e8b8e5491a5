//! The list of disciplines, and dispatch over it.

use std::fmt;
use std::str::FromStr;

use crate::spare::Spared;
use crate::stamped::Stamped;
use crate::{Link, Nanos, Rate, Scheduler, Spare, Time, Traits, Unschedulable};

macro_rules! disciplines {
    ($($(#[$meta:meta])* $variant:ident($name:literal, $scheduler:ty $(, $spared:ident)?),)*) => {
        /// A way to order packets.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Discipline {
            $($(#[$meta])* $variant,)*
        }

        enum Chosen {
            $($variant(Box<$scheduler>), $($spared(Box<Spared<$scheduler>>),)?)*
        }

        impl Discipline {
            /// Every discipline.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in a config.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Whether it heeds [`Link::spare`].
            pub const fn takes_spare(self) -> bool {
                match self {
                    $($(Self::$variant => !stringify!($spared).is_empty(),)?)*
                    _ => false,
                }
            }

            /// See [`Scheduler::beta`].
            pub fn beta(self, link: &Link, rate: Rate) -> Option<Time> {
                match self {
                    _ if self.banks_on(link) => None,
                    $(Self::$variant => <$scheduler>::beta(link, rate),)*
                }
            }

            /// See [`Scheduler::delay_beta`].
            pub fn delay_beta(self, link: &Link, rate: Rate, delay: Nanos) -> Option<Time> {
                match self {
                    _ if self.banks_on(link) => None,
                    $(Self::$variant => <$scheduler>::delay_beta(link, rate, delay),)*
                }
            }

            /// See [`Scheduler::check_delays`].
            pub fn check_delays(
                self,
                link: &Link,
                others: Rate,
                flows: &[(Rate, Nanos)],
            ) -> Result<(), Unschedulable> {
                match self {
                    $(Self::$variant => <$scheduler>::check_delays(link, others, flows),)*
                }
            }

            /// Which settings it uses.
            pub fn traits(self) -> Traits {
                match self {
                    $(Self::$variant => <$scheduler>::traits(),)*
                }
            }

            /// A scheduler with no flows.
            pub fn scheduler(self, link: &Link) -> AnyScheduler {
                AnyScheduler(match self {
                    $($(Self::$variant if link.spare != Spare::Shared => {
                        Chosen::$spared(Box::new(Spared::new(link)))
                    })?)*
                    $(Self::$variant => Chosen::$variant(Box::new(<$scheduler>::new(link))),)*
                })
            }
        }

        impl AnyScheduler {
            /// Runs `visitor` on the concrete scheduler: one dispatch for a whole burst.
            #[inline]
            pub fn visit<V: Visitor>(&mut self, visitor: V) -> V::Output {
                match &mut self.0 {
                    $(Chosen::$variant(scheduler) => visitor.visit(&mut **scheduler),)*
                    $($(Chosen::$spared(scheduler) => visitor.visit(&mut **scheduler),)?)*
                }
            }

            /// The scheduler, at the cost of a dispatch per call.
            pub fn as_dyn(&mut self) -> &mut dyn Scheduler {
                match &mut self.0 {
                    $(Chosen::$variant(scheduler) => &mut **scheduler,)*
                    $($(Chosen::$spared(scheduler) => &mut **scheduler,)?)*
                }
            }
        }
    };
}

// A third argument names the discipline's form under the other `spare` policies.
disciplines! {
    /// Least finish stamp, on a clock that shifts forward.
    #[default]
    TimeShift("time-shift", crate::time_shift::TimeShift),
    /// A flow with nearly the most credit, in constant time.
    Fmcf("fmcf", crate::fmcf::Fmcf, SparedFmcf),
    /// The flow with the most credit.
    Mcf("mcf", crate::mcf::Mcf, SparedMcf),
    /// Least guaranteed-rate clock.
    VirtualClock("virtual-clock", Stamped<crate::virtual_clock::VirtualClock>),
    /// Least finish time in a fluid server.
    Wfq("wfq", Stamped<crate::wfq::Wfq>),
    /// Least finish stamp, with the stamp in service as the clock.
    Scfq("scfq", Stamped<crate::scfq::Scfq>),
    /// Earliest due date, with a delay for each flow.
    DelayEdd("delay-edd", Stamped<crate::delay_edd::DelayEdd<false>>),
    /// The same behind a rate controller, so that no flow exceeds its rate.
    RcEdd("rc-edd", Stamped<crate::delay_edd::DelayEdd<true>>),
    /// Shortest delay first, behind a rate controller.
    Rcsp("rcsp", Stamped<crate::rcsp::Rcsp>),
    /// Least finish stamp, which forgets early service. No promise.
    Psrg("psrg", Stamped<crate::psrg::Psrg>),
    /// Deficit round robin.
    Drr("drr", crate::drr::Drr),
    /// Arrival order, with no promise.
    Fifo("fifo", crate::fifo::Fifo),
}

impl Discipline {
    fn banks_on(self, link: &Link) -> bool {
        self.takes_spare() && link.spare == Spare::Banked
    }
}

/// A scheduler whose discipline is chosen at run time.
pub struct AnyScheduler(Chosen);

/// Work that is compiled once for each discipline.
pub trait Visitor {
    /// What the work yields.
    type Output;

    /// Does the work.
    fn visit<S: Scheduler>(self, scheduler: &mut S) -> Self::Output;
}

impl fmt::Display for Discipline {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Discipline {
    type Err = UnknownDiscipline;

    /// Ignores letter case, and reads `_` as `-`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let wanted = text.trim().to_ascii_lowercase().replace('_', "-");
        let found = Self::ALL.iter().find(|known| known.name() == wanted);
        found.copied().ok_or_else(|| UnknownDiscipline(text.into()))
    }
}

/// A name that is no discipline's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownDiscipline(String);

impl fmt::Display for UnknownDiscipline {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known: Vec<_> = Discipline::ALL.iter().map(|known| known.name()).collect();
        let (name, known) = (&self.0, known.join(", "));
        write!(formatter, "unknown scheduler {name:?}; use one of {known}")
    }
}

impl std::error::Error for UnknownDiscipline {}
