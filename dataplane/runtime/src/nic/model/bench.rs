//! The real worker, sending a reserved flow and best-effort traffic into a modelled NIC. Delay is
//! measured on the wire, after the ring.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use shiftplane_sched::{Bytes, FlowId, Nanos, Rate};
use shiftplane_switch::{
    Action, Burst, Classifier, Egress, FlowTerms, Frame, PortId, PortParts, PortSpec, PortStats,
    Reply, Request, Rule, RxQueue, assemble,
};

use super::driver::{DESCRIPTORS, Driver, Rules};
use crate::nic::{DriverQueue, Family, LinkSpeed, WatchedQueue, tuning};
use crate::plan::tests::plan;

pub const MILLISECOND: f64 = 1e6;
const POLL: u64 = 1_000;
const RESERVED: Bytes = Bytes(200);
const BULK: Bytes = Bytes(1514);
const OVERHEAD: u32 = 24;
const RESERVED_TYPE: u16 = 0x88b5;
/// Of the port's rate. The flow sends half of it.
const RESERVED_SHARE: f64 = 0.02;
/// Best-effort comes in clumps, as TCP does.
const CLUMP: u32 = 48;

#[derive(Clone, Debug)]
pub enum Upset {
    None,
    /// The wire sends nothing.
    Pause(Range<f64>),
    /// The driver takes nothing and answers nothing, and then starts with an empty ring.
    Reset(Range<f64>),
}

#[derive(Clone, Debug)]
pub struct Case {
    pub driver: &'static str,
    pub flow_control: bool,
    pub gigabits: u64,
    /// Best-effort traffic, as a share of the link.
    pub load: f64,
    pub latency: f64,
    pub upset: Upset,
    pub duration: f64,
}

#[derive(Debug)]
pub struct Outcome {
    /// Reserved frames that left, and that left after their bound.
    pub sent: u64,
    pub missed: u64,
    /// When the last of those arrived.
    pub last_miss: f64,
    /// The share of the link that was used.
    pub used: f64,
    pub stats: PortStats,
}

struct Stamped {
    len: Bytes,
    arrived: f64,
}

impl Frame for Stamped {
    fn length(&self) -> Bytes {
        self.len
    }

    fn headers(&self) -> &[u8] {
        match self.len {
            RESERVED => &[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5],
            _ => &[],
        }
    }
}

struct Source {
    len: Bytes,
    clump: u32,
    nanos_per_frame: f64,
    given: u32,
}

struct Nic {
    driver: Driver,
    upset: Upset,
    sources: [Source; 2],
    nanos_per_byte: f64,
    bound: f64,
    outcome: Outcome,
}

impl Nic {
    fn is_resetting(&mut self) -> bool {
        let is = matches!(&self.upset, Upset::Reset(during) if during.contains(&self.driver.now));
        if is {
            self.driver.reset();
        }
        is
    }

    fn send(&mut self, frame: &Stamped) {
        let mut start = self.driver.wire_free();
        if let Upset::Pause(during) = &self.upset
            && during.contains(&start)
        {
            start = during.end;
        }
        let time = f64::from(frame.len.0 + OVERHEAD) * self.nanos_per_byte;
        self.driver.take(start + time);
        self.outcome.used += time;
        self.outcome.sent += u64::from(frame.len == RESERVED);
        if frame.len == RESERVED && start + time - frame.arrived > self.bound {
            self.outcome.missed += 1;
            self.outcome.last_miss = frame.arrived;
        }
    }
}

#[derive(Clone)]
struct Shared(Rc<RefCell<Nic>>);

impl RxQueue for Shared {
    type Frame = Stamped;

    fn receive(&mut self, burst: &mut Burst<Stamped>) {
        let nic = &mut *self.0.borrow_mut();
        let arrived = nic.driver.now;
        for source in &mut nic.sources {
            let due = |given| f64::from(given - given % source.clump) * source.nanos_per_frame;
            while due(source.given) <= arrived && !burst.is_full() {
                source.given += 1;
                let len = source.len;
                burst.push(Stamped { len, arrived });
            }
        }
    }
}

impl DriverQueue for Shared {
    type Frame = Stamped;

    fn descriptors(&self) -> u16 {
        DESCRIPTORS as u16
    }

    fn transmit(&mut self, burst: &mut Burst<Stamped>) {
        let nic = &mut *self.0.borrow_mut();
        if !nic.is_resetting() {
            let room = nic.driver.make_room().min(burst.len());
            burst.drain(..room).for_each(|frame| nic.send(&frame));
            nic.driver.end_burst();
        }
    }

    fn is_pending(&mut self, offset: u16) -> Option<bool> {
        let nic = &mut *self.0.borrow_mut();
        (!nic.is_resetting()).then(|| nic.driver.is_pending(offset.into()))?
    }
}

fn egress(spec: PortSpec, reserved: Rate) -> Egress<Stamped> {
    let (mut egress, mut classifier) = (Egress::new(spec), Box::<Classifier>::default());
    let rule = Rule {
        ethertype: Some(RESERVED_TYPE),
        ..Rule::default()
    };
    classifier.insert(FlowId(1), "reserved".into(), 0, &[rule]);
    egress.apply(Action::SwapClassifier(classifier), Nanos::ZERO);
    for (flow, rate) in [(FlowId(1), reserved), (FlowId(0), spec.rate - reserved)] {
        let terms = FlowTerms {
            queue_limit: Bytes(1_000_000),
            ..FlowTerms::new(rate)
        };
        let admit = Action::Admit {
            flow,
            terms,
            delays: None,
        };
        egress.apply(admit, Nanos::ZERO);
    }
    egress
}

pub fn run(case: &Case) -> Outcome {
    let (family, mut port) = (Family::of(case.driver), plan(&["3b:00.0"]).ports.remove(0));
    port.flow_control = case.flow_control;
    let tuning = tuning(&family, &port, u16::MAX);
    let rules = match case.driver {
        "net_igc" | "net_e1000_igb" => Rules::Igb,
        "mlx5_pci" => Rules::Mlx5,
        "net_bnxt" => Rules::Bnxt,
        "net_ena" | "net_virtio" => Rules::Silent,
        _ if tuning.report_each_frame => Rules::Intel { threshold: 1 },
        _ => Rules::Intel { threshold: 32 },
    };
    let link = Rate(case.gigabits * 1_000_000_000);
    let spec = PortSpec {
        catch_up: Nanos::ZERO,
        ..PortSpec::new(PortSpec::usable_rate(link))
    };
    let reserved = Rate((link.0 as f64 * RESERVED_SHARE) as u64);
    // Its crystal is 100 ppm slow.
    let nanos_per_byte = 8.0008 / case.gigabits as f64;
    let source = |len: Bytes, clump, share: f64| Source {
        len,
        clump,
        nanos_per_frame: f64::from(len.0 + OVERHEAD) * nanos_per_byte / share,
        given: 0,
    };
    // Polling can bunch two frames.
    let bound = spec.delay_bound(reserved, Bytes(2 * (RESERVED.0 + OVERHEAD)));
    let nic = Shared(Rc::new(RefCell::new(Nic {
        driver: Driver::new(rules, case.latency),
        upset: case.upset.clone(),
        sources: [
            source(RESERVED, 1, RESERVED_SHARE / 2.0),
            source(BULK, CLUMP, case.load),
        ],
        nanos_per_byte,
        bound: bound.unwrap().0 as f64,
        outcome: Outcome {
            sent: 0,
            missed: 0,
            last_miss: 0.0,
            used: 0.0,
            stats: PortStats::default(),
        },
    })));
    let speed = LinkSpeed::default();
    speed.set(Some(link));
    let port = PortParts {
        egress: egress(spec, reserved),
        tx: WatchedQueue::new(nic.clone(), &family, &tuning, speed),
        owner: 0,
        rx: vec![(0, nic.clone())],
        peer: Some(PortId(0)),
    };
    let (mut worker, mut control) = assemble(vec![port], 1).remove(0);
    let end = case.duration as u64;
    for now in (0..end).step_by(POLL as usize) {
        nic.0.borrow_mut().driver.now = now as f64;
        worker.poll(Nanos(now));
    }
    assert!(
        control
            .send(Request::Port(PortId(0), Action::ReadPort { spare: None }))
            .is_ok()
    );
    worker.poll(Nanos(end));
    let Some(Reply::Port(stats, _)) = control.receive() else {
        panic!("the worker did not answer");
    };
    let outcome = &nic.0.borrow().outcome;
    Outcome {
        used: outcome.used / case.duration,
        stats,
        ..*outcome
    }
}
