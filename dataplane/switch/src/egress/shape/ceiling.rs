//! When a flow's ceiling lets its next packet go.
//!
//! That is never later than the previous packet's guaranteed-rate clock, so the flow's deadlines
//! are unchanged (Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms", Theorem 5).

use shiftplane_sched::{Bytes, Nanos, Pace, Rate, Time};

/// A flow that waited for the wire may make up this many full frames above its ceiling.
const SLACK_FRAMES: u32 = 4;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub struct Ceiling {
    /// In service time. Zero for a flow with no ceiling.
    eligible: Nanos,
    pace: Pace,
    /// What `eligible` leaves out, in units of [`Time`].
    fraction: u32,
}

impl Ceiling {
    #[inline(always)]
    pub fn eligible(&self) -> Nanos {
        self.eligible
    }

    /// A higher ceiling shortens the present wait. A lower one starts with the next packet.
    pub fn set(&mut self, ceiling: Option<Rate>, now: Nanos) {
        let Some(pace) = ceiling.map(Pace::of_wire) else {
            return *self = Self::default();
        };
        let [old, new] = [self.pace, pace].map(|pace| pace.time_for(Bytes(1)).0);
        if new < old {
            let wait = self.eligible().saturating_sub(now);
            self.eligible =
                self.eligible().min(now) + Nanos((u128::from(wait.0) * new / old) as u64);
        }
        self.pace = pace;
    }

    /// Charges for a packet that starts at `now`. Time spent below the ceiling is not saved up,
    /// unless the flow's guaranteed-rate clock, `owed_from`, says that it is owed.
    #[inline(always)]
    pub fn charge(
        &mut self,
        (charged, full_frame): (Bytes, Bytes),
        (arrived, owed_from): (Nanos, Nanos),
        now: Nanos,
    ) {
        let slack = self.pace.time_for(Bytes(SLACK_FRAMES * full_frame.0));
        let forgotten = now.saturating_sub(slack.whole_nanos()).min(owed_from);
        let time = self.pace.time_for(charged) + Time(self.fraction.into());
        self.eligible = self.eligible().max(arrived).max(forgotten) + time.whole_nanos();
        self.fraction = time.0 as u32;
    }
}
