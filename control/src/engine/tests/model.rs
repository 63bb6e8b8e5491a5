//! The ledger, the store and the config file together, against a model of three plain maps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::rig::{Rig, options, set_port};
use crate::config::{Config, parse_yaml};
use crate::ledger::Origin;
use crate::request::{Batch, Change, FlowQuery};

const PORTS: [&str; 2] = ["wan", "lan"];
const LAN_MBIT: u64 = 10;
const MAX_FLOWS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Terms {
    port: usize,
    mbit: u64,
    udp_port: u16,
}

/// Each flow's new terms, or none to remove it.
type Edits = BTreeMap<char, Option<Terms>>;

#[derive(Clone, Debug)]
enum Step {
    Batch {
        edits: Edits,
        dry_run: bool,
    },
    /// Puts what the file says of this flow.
    Echo(char),
    PortRate(u64),
    /// Edits the file, then reloads or restarts. A file that is refused is put back.
    EditFile {
        edits: Edits,
        wan_mbit: Option<u64>,
        restart: bool,
    },
}

#[derive(Clone, Default)]
struct Model {
    file: BTreeMap<char, Terms>,
    put: BTreeMap<char, Terms>,
    deleted: BTreeSet<char>,
    wan_in_file: u64,
    wan: u64,
}

impl Model {
    fn flows(&self) -> BTreeMap<char, (Terms, Origin)> {
        let file = self
            .file
            .iter()
            .filter(|(name, _)| !self.deleted.contains(name));
        let file = file.map(|(&name, &terms)| (name, (terms, Origin::Config)));
        file.chain(
            self.put
                .iter()
                .map(|(&name, &terms)| (name, (terms, Origin::Rpc))),
        )
        .collect()
    }

    fn fits(&self) -> bool {
        [self.wan, LAN_MBIT]
            .into_iter()
            .enumerate()
            .all(|(port, mbit)| {
                let here = self
                    .flows()
                    .into_values()
                    .filter(|(terms, _)| terms.port == port);
                let here = Vec::from_iter(here.map(|(terms, _)| terms));
                let matches = BTreeSet::from_iter(here.iter().map(|terms| terms.udp_port));
                here.iter().map(|terms| terms.mbit).sum::<u64>() <= mbit
                    && here.len() <= MAX_FLOWS
                    && matches.len() == here.len()
            })
    }

    fn by_rpc(&mut self, edits: &Edits) {
        for (&name, &terms) in edits {
            self.put.remove(&name);
            self.deleted.remove(&name);
            self.put.extend(terms.map(|terms| (name, terms)));
            self.deleted
                .extend((terms.is_none() && self.file.contains_key(&name)).then_some(name));
        }
        self.put
            .retain(|name, terms| self.file.get(name) != Some(terms));
    }

    fn by_file(&mut self, edits: &Edits, wan_mbit: Option<u64>) {
        for (&name, &terms) in edits {
            if self.file.remove(&name) != terms {
                self.deleted.remove(&name);
            }
            self.file.extend(terms.map(|terms| (name, terms)));
        }
        self.put
            .retain(|name, terms| self.file.get(name) != Some(terms));
        if let Some(mbit) = wan_mbit.filter(|&mbit| mbit != self.wan_in_file) {
            (self.wan_in_file, self.wan) = (mbit, mbit);
        }
    }

    fn write(&self, path: &Path) {
        let port = |name, mbit| {
            format!(
                "{{name: {name}, rate: {mbit}M, peer: {name}, best_effort_min: 0, max_flows: {MAX_FLOWS}}}"
            )
        };
        let flows = Vec::from_iter(self.file.iter().map(|(&name, &terms)| yaml(name, terms)));
        let text = format!(
            "control: {{state: state.db, histogram_memory: 0}}\ndpdk: {{buffers: 2500}}\n\
             ports: [{}, {}]\nflows: [{}]",
            port(PORTS[0], self.wan_in_file),
            port(PORTS[1], LAN_MBIT),
            flows.join(", ")
        );
        std::fs::write(path, text).unwrap();
    }
}

fn yaml(
    name: char,
    Terms {
        port,
        mbit,
        udp_port,
    }: Terms,
) -> String {
    format!(
        "{{name: {name}, port: {}, rate: {mbit}M, match: {{dst_port: {udp_port}}}}}",
        PORTS[port]
    )
}

fn batch_of(edits: &Edits) -> Change {
    let mut batch = Batch::default();
    for (&name, terms) in edits {
        match terms {
            Some(terms) => batch
                .put
                .push(parse_yaml(&yaml(name, *terms), "test").unwrap()),
            None => batch.delete.push(name.to_string().parse().unwrap()),
        }
    }
    Change::Batch(batch)
}

fn step() -> impl Strategy<Value = Step> {
    let name = || prop::char::range('a', 'e');
    let edits = |least| {
        let terms = (0..2usize, 1..6u64, 0..6u16).prop_map(|(port, mbit, udp_port)| Terms {
            port,
            mbit,
            udp_port,
        });
        prop::collection::btree_map(name(), prop::option::weighted(0.65, terms), least..4)
    };
    let wan = || 6..12u64;
    prop_oneof![
        5 => (edits(1), prop::bool::weighted(0.1)).prop_map(|(edits, dry_run)| Step::Batch { edits, dry_run }),
        1 => name().prop_map(Step::Echo),
        1 => wan().prop_map(Step::PortRate),
        4 => (edits(0), prop::option::weighted(0.2, wan()), any::<bool>())
            .prop_map(|(edits, wan_mbit, restart)| Step::EditFile { edits, wan_mbit, restart }),
    ]
}

/// Gives the rig, whether the step was accepted, and what the model makes of it.
fn take(mut rig: Rig, step: &Step, model: &Model, path: &Path) -> (Rig, bool, Model) {
    let start = || Rig::start(Config::load(path).unwrap());
    let mut next = model.clone();
    let accepted = match step {
        Step::Batch { edits, dry_run } => {
            next.by_rpc(edits);
            rig.make_with(batch_of(edits), options(&format!("dry_run: {dry_run}")))
                .is_ok()
        }
        Step::Echo(name) => {
            let edits = Edits::from([(*name, model.file.get(name).copied())]);
            next.by_rpc(&edits);
            rig.make(batch_of(&edits)).is_ok()
        }
        Step::PortRate(mbit) => {
            next.wan = *mbit;
            rig.make(set_port(&format!("rate: {mbit}M"))).is_ok()
        }
        Step::EditFile {
            edits,
            wan_mbit,
            restart,
        } => {
            next.by_file(edits, *wan_mbit);
            next.write(path);
            if *restart {
                drop(rig);
                let started = start();
                let accepted = started.is_ok();
                let rig = started.or_else(|_| {
                    model.write(path);
                    start()
                });
                return (rig.unwrap(), accepted, next);
            }
            rig.make(Change::Reload).is_ok()
        }
    };
    (rig, accepted, next)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_switch_holds_what_the_model_does(steps in prop::collection::vec(step(), 1..30)) {
        // In memory where that can be had: this test is of logic, and syncs thousands of times.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let path = folder.path().join("config.yaml");
        let mut model = Model { wan_in_file: 10, wan: 10, ..Model::default() };
        model.write(&path);
        let mut rig = Rig::start(Config::load(&path).unwrap()).unwrap();
        for step in steps {
            let (accepted, next);
            (rig, accepted, next) = take(rig, &step, &model, &path);
            prop_assert_eq!(accepted, next.fits(), "{:?}", step);
            if accepted && !matches!(step, Step::Batch { dry_run: true, .. }) {
                model = next;
            }
            let held = rig.engine.flows(&FlowQuery::default()).unwrap().flows;
            let held = Vec::from_iter(held.into_iter().map(|flow| (flow.spec, flow.origin)));
            let expected = model.flows().into_iter().map(|(name, (terms, origin))| {
                (parse_yaml(&yaml(name, terms), "test").unwrap(), origin)
            });
            prop_assert_eq!(held, Vec::from_iter(expected), "{:?}", step);
            prop_assert_eq!(rig.port().rate_bps, model.wan * 1_000_000);
        }
    }
}
