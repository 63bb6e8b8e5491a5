//! A packet's last steps, whether or not it was queued: charge its ceiling, audit it, count it and
//! hand it over.

use shiftplane_sched::port::Served;
use shiftplane_sched::{Bytes, FlowId};

use super::audit::Audit;
use super::counters::Counters;
use super::delays::Recorder;
use super::flow::{Flags, Flow};
use super::outlet::Departure;
use super::queue::Arrival;
use super::wire::Transmission;

/// A packet that has its place on the wire.
pub struct Leaving {
    pub flow: FlowId,
    pub len: Bytes,
    pub charged: Bytes,
    pub arrival: Arrival,
    pub sent: Transmission,
}

impl Leaving {
    #[inline(always)]
    pub fn charge_ceiling(&self, flow: &mut Flow, full_frame: Bytes) {
        if flow.flags.contains(Flags::CEILING) {
            let since = (self.arrival.service, flow.clocks.service());
            (flow.ceiling).charge((self.charged, full_frame), since, self.sent.start);
        }
    }

    /// The ceiling must have been charged.
    #[inline(always)]
    pub fn audit(
        &self,
        flow: &mut Flow,
        served: Served,
        (audit, counters, delays): (&Audit, &mut Counters, &mut Recorder),
    ) -> Departure {
        let Self { sent, arrival, .. } = self;
        let delay = (sent.real_end.to_nanos_wrapping()).saturating_sub(arrival.real);
        counters.sent((self.flow, &mut flow.sent), (self.len, self.charged), delay);
        delays.note(self.flow, delay);

        let mut deadline = None;
        if let Some(promise) = served.promise {
            flow.clocks.advance(*arrival, promise.service);
            let (due, lateness) = audit.check(&flow.clocks, promise, sent);
            if let Some(lateness) = lateness {
                counters.late(self.flow, lateness);
            }
            deadline = Some(due);
            let finish = served.finish.max(flow.ceiling.eligible());
            audit.pull_back(&mut flow.clocks, finish, (sent.service_end, sent.lost));
        } else {
            let (real, service) = (sent.start + sent.lost, sent.start);
            flow.clocks.skip_to(Arrival { real, service });
        }
        Departure {
            flow: self.flow,
            at: sent.real_end,
            deadline,
        }
    }
}
