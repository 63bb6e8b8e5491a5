//! An engine over a simulated world.

use std::sync::MutexGuard;

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::{BEST_EFFORT, PortId};
use shiftplane_text::Error;
use tokio::sync::oneshot::{self, Receiver};

use super::world::{Shared, SimPort, World};
use crate::Refusal;
use crate::config::{Config, parse_yaml};
use crate::engine::{Builder, Engine};
use crate::request::{Batch, Change, Options};
use crate::sources::Sources;
use crate::spec::FlowSpec;
use crate::store::Store;
use crate::view::{Applied, FlowView, PortView};

pub type Outcome = Result<Applied, Refusal>;

pub struct Rig {
    pub engine: Engine,
    world: Shared,
}

pub const fn millis(count: u64) -> Nanos {
    Nanos(count * 1_000_000)
}

pub const fn mbit(count: u64) -> Rate {
    Rate(count * 1_000_000)
}

/// A flow on the port `wan`, with more keys in YAML.
pub fn spec(name: &str, keys: &str) -> FlowSpec {
    parse_yaml(&format!("{{name: {name}, port: wan, {keys}}}"), "test").unwrap()
}

pub fn put(name: &str, keys: &str) -> Change {
    Change::Put(Box::new(spec(name, keys)))
}

pub fn delete(name: &str) -> Change {
    Change::Delete(name.parse().unwrap())
}

pub fn batch(put: Vec<FlowSpec>, delete: &[&str]) -> Change {
    let delete = delete.iter().map(|name| name.parse().unwrap()).collect();
    Change::Batch(Batch { put, delete })
}

pub fn set_port(keys: &str) -> Change {
    Change::Port(
        "wan".parse().unwrap(),
        parse_yaml(&format!("{{{keys}}}"), "test").unwrap(),
    )
}

pub fn options(keys: &str) -> Options {
    parse_yaml(&format!("{{{keys}}}"), "test").unwrap()
}

impl Rig {
    /// One port, `wan`, with these keys.
    pub fn new(port: &str) -> Self {
        let text = format!(
            "control: {{histogram_memory: 100KiB}}\ndpdk: {{buffers: 6000}}\n\
             ports: [{{name: wan, peer: wan, {port}}}]"
        );
        Self::start(Config::parse(text, "test").unwrap()).unwrap()
    }

    pub fn start(config: Config) -> Result<Self, Error> {
        let (mut store, saved) = Store::open_if_any(&config.control)?;
        let first = Sources::first(&config, &saved, config.dpdk.buffers)?;
        store
            .iter_mut()
            .for_each(|store| store.write(&first.records, "test").unwrap());
        let ports = (0..config.ports.len() as u16).map(|port| first.ledger.blueprint(PortId(port)));
        let blueprints: Vec<_> = ports.collect();
        let mut builder = Builder::new(first.ledger, config.control.histogram_memory.0);
        let world = Shared::default();
        for blueprint in blueprints {
            let rates = blueprint.seats().map(|(id, flow)| (id, flow.terms.rate));
            let rates = rates.chain([(BEST_EFFORT, blueprint.best_effort().rate)]);
            world
                .lock()
                .ports
                .push(SimPort::new(builder.egress(), rates));
        }
        let engine = builder.finish(first.sources, store, None, Box::new(world.clone()));
        Ok(Self { engine, world })
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock()
    }

    pub fn run(&mut self, time: Nanos) {
        let end = self.world().now + time;
        while self.world().now < end {
            let pause = self.engine.tick();
            let mut world = self.world();
            let left = end.saturating_sub(world.now);
            world.run(pause.max(Nanos(1)).min(left));
        }
    }

    /// Does not wait for the answer.
    pub fn begin(&mut self, change: Change, options: Options) -> Receiver<Outcome> {
        let (answer, answered) = oneshot::channel();
        self.engine.submit(change, options, "test".into(), answer);
        answered
    }

    pub fn finish(&mut self, mut answer: Receiver<Outcome>) -> Outcome {
        for _ in 0..60_000 {
            match answer.try_recv() {
                Ok(outcome) => return outcome,
                Err(_) => self.run(millis(1)),
            }
        }
        panic!("no answer in a simulated minute")
    }

    pub fn make_with(&mut self, change: Change, options: Options) -> Outcome {
        let answer = self.begin(change, options);
        self.finish(answer)
    }

    pub fn make(&mut self, change: Change) -> Outcome {
        self.make_with(change, Options::default())
    }

    pub fn flow(&mut self, name: &str) -> FlowView {
        self.engine.flow(name).unwrap()
    }

    pub fn port(&mut self) -> PortView {
        self.engine.port("wan").unwrap()
    }

    /// The Mbit/s that each stream gets over the next `time`.
    pub fn measure<const N: usize>(&mut self, keys: [u16; N], time: Nanos) -> [f64; N] {
        let before = keys.map(|key| (key, self.world().stream(key).delivered));
        self.run(time);
        before.map(|(key, before)| {
            let frames = self.world().stream(key).delivered - before;
            (frames * u64::from(super::world::CHARGED.0) * 8_000) as f64 / time.0 as f64
        })
    }
}

#[track_caller]
pub fn assert_near<const N: usize>(measured: [f64; N], expected: [f64; N]) {
    let is_near = |(got, wanted): (&f64, f64)| (got - wanted).abs() <= 0.03 * wanted;
    assert!(
        measured.iter().zip(expected).all(is_near),
        "{measured:?} is not {expected:?}"
    );
}
