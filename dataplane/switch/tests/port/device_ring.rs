//! A device with a deep ring and a clock of its own, where delay is measured after the ring.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, Burst, Classifier, Egress, FlowTerms, Frame, PortId, PortParts, PortSpec, Ring, Rule,
    RxQueue, TxQueue, assemble,
};

use crate::rig::{MBIT, MICROSECOND, MILLISECOND, OVERHEAD, SECOND, assert_within, spec};

const DESCRIPTORS: usize = 1_024;
const POLL: u64 = 100 * MICROSECOND;
/// Frames of 224 charged bytes at 1 Mbit/s, and of 1,538 at 200.
const VOICE: (u32, u64) = (200, 1_792 * MICROSECOND);
const FLOOD: (u32, u64) = (1_514, 61_520);
const VOICE_TYPE: u16 = 0x88b5;

struct Stamped {
    len: u32,
    received: u64,
}

impl Frame for Stamped {
    fn length(&self) -> Bytes {
        Bytes(self.len)
    }

    fn headers(&self) -> &[u8] {
        match self.len == VOICE.0 {
            true => &[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5],
            false => &[],
        }
    }
}

#[derive(Default)]
struct Nic {
    now: u64,
    next_arrivals: [u64; 2],
    nanos_per_byte: f64,
    reports_its_ring: bool,
    /// When each frame in the ring will have left.
    ring: VecDeque<f64>,
    sent_bytes: u64,
    longest_voice_delay: f64,
    longest_in_ring: f64,
}

#[derive(Clone)]
struct Shared(Rc<RefCell<Nic>>);

impl RxQueue for Shared {
    type Frame = Stamped;

    fn receive(&mut self, burst: &mut Burst<Stamped>) {
        let nic = &mut *self.0.borrow_mut();
        for (next, (len, gap)) in nic.next_arrivals.iter_mut().zip([VOICE, FLOOD]) {
            while *next <= nic.now {
                *next += gap;
                let received = nic.now;
                burst.push(Stamped { len, received });
            }
        }
        while nic.ring.front().is_some_and(|&gone| gone <= nic.now as f64) {
            nic.ring.pop_front();
        }
    }
}

impl TxQueue for Shared {
    type Frame = Stamped;

    fn transmit(&mut self, burst: &mut Burst<Stamped>) {
        let nic = &mut *self.0.borrow_mut();
        for frame in burst.drain(..burst.len().min(DESCRIPTORS - nic.ring.len())) {
            let start = nic.ring.back().copied().unwrap_or(nic.now as f64);
            let gone = start + f64::from(frame.len + OVERHEAD) * nic.nanos_per_byte;
            nic.ring.push_back(gone);
            nic.longest_in_ring = nic.longest_in_ring.max(gone - nic.now as f64);
            nic.sent_bytes += u64::from(frame.len + OVERHEAD);
            if frame.len == VOICE.0 {
                nic.longest_voice_delay = nic.longest_voice_delay.max(gone - frame.received as f64);
            }
        }
    }

    fn ring(&self) -> Option<Ring> {
        self.0.borrow().reports_its_ring.then_some(Ring {
            descriptors: DESCRIPTORS as u16,
            unreported: Some(32),
            link_speed: None,
        })
    }

    fn holds_more_than(&mut self, frames: u64) -> bool {
        let nic = self.0.borrow();
        nic.reports_its_ring && nic.ring.len() as u64 > frames
    }
}

#[derive(Debug)]
struct Outcome {
    voice_delay: u64,
    voice_bound: u64,
    in_ring: u64,
    rate: f64,
}

fn run(port_rate: Rate, device_rate: f64, reports_its_ring: bool, duration: u64) -> Outcome {
    let spec = PortSpec {
        // The calendar takes up to an eighth of this.
        tx_ahead: Nanos(POLL * 8 / 7),
        catch_up: Nanos::ZERO,
        ..spec(port_rate.0, Discipline::TimeShift)
    };
    let (mut egress, mut classifier) = (Egress::new(spec), Box::<Classifier>::default());
    let rule = Rule {
        ethertype: Some(VOICE_TYPE),
        ..Rule::default()
    };
    classifier.insert(FlowId(1), "voice".into(), 0, &[rule]);
    egress.apply(Action::SwapClassifier(classifier), Nanos::ZERO);
    for (flow, rate) in [(FlowId(1), Rate(MBIT)), (FlowId(0), port_rate - Rate(MBIT))] {
        let terms = FlowTerms {
            queue_limit: Bytes(100_000),
            ..FlowTerms::new(rate)
        };
        let delays = None;
        egress.apply(
            Action::Admit {
                flow,
                terms,
                delays,
            },
            Nanos::ZERO,
        );
    }
    let nic = Shared(Rc::new(RefCell::new(Nic {
        nanos_per_byte: 8e9 / device_rate,
        reports_its_ring,
        ..Nic::default()
    })));
    let port = PortParts {
        egress,
        tx: nic.clone(),
        owner: 0,
        rx: vec![(0, nic.clone())],
        peer: Some(PortId(0)),
    };
    let (mut worker, _link) = assemble(vec![port], 1).remove(0);
    for now in (0..duration).step_by(POLL as usize) {
        nic.0.borrow_mut().now = now;
        worker.poll(Nanos(now));
    }
    // Polling bunches arrivals by up to one interval, which is 13 bytes more of burst.
    let bound = spec.delay_bound(Rate(MBIT), Bytes(VOICE.0 + OVERHEAD + 13));
    let nic = nic.0.borrow();
    Outcome {
        voice_delay: nic.longest_voice_delay as u64,
        voice_bound: bound.unwrap().0,
        in_ring: nic.longest_in_ring as u64,
        rate: nic.sent_bytes as f64 * 8e9 / duration as f64,
    }
}

#[test]
fn a_slow_crystal_builds_no_queue_in_an_hour() {
    let usable = PortSpec::usable_rate(Rate(100 * MBIT));
    let outcome = run(usable, 99.99e6, false, 3_600 * SECOND);
    assert!(outcome.voice_delay <= outcome.voice_bound, "{outcome:?}");
    assert_within(outcome.rate, 100 * MBIT, 0.000_3);
}

#[test]
fn at_the_full_link_rate_that_crystal_would_break_the_bound() {
    let outcome = run(Rate(100 * MBIT), 99.99e6, false, 60 * SECOND);
    assert!(outcome.voice_delay > 2 * outcome.voice_bound, "{outcome:?}");
}

#[test]
fn a_much_slower_device_that_reports_its_ring_is_waited_for() {
    let [blind, watched] =
        [false, true].map(|reports| run(Rate(100 * MBIT), 90e6, reports, 10 * SECOND));
    assert!(blind.in_ring > 100 * MILLISECOND, "{blind:?}");
    assert!(watched.in_ring < 10 * MILLISECOND, "{watched:?}");
    assert_within(watched.rate, 90 * MBIT, 0.02);
}
