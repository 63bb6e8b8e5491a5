//! One input, run under one discipline or several.

use std::io::Write;

use shiftplane_control::config::Config;
use shiftplane_sched::{Discipline, Nanos};
use shiftplane_sim::{Fault, Offer, Simulation, Trace};
use shiftplane_text::Error;

use crate::model::{Model, Setup};
use crate::report::{RunReport, Skipped};
use crate::{Report, Scenario, feed};

const PACKET_COLUMNS: [&str; 6] = [
    "packet",
    "flow",
    "bytes",
    "arrival_ns",
    "departure_ns",
    "deadline_ns",
];
const STEPS_BETWEEN_REPORTS: usize = 4096;

/// What to simulate, and how.
pub struct Study<'a> {
    pub scenario: Scenario,
    pub trace: Option<Trace>,
    /// The port that the trace feeds.
    pub port: Option<&'a str>,
    pub lossless: bool,
    /// Whether ports keep their `tx_ahead`.
    pub as_live: bool,
    /// Each takes the place of every port's scheduler in turn. With none, the config's are used.
    pub compare: &'a [Discipline],
    /// Takes a CSV row for each packet. It does not go with `compare`.
    pub packets: Option<&'a mut dyn Write>,
    /// Is told what share of the sources' work is done.
    pub progress: &'a mut dyn FnMut(f64),
}

struct Run {
    scheduler: String,
    simulation: Simulation,
    bounds: Vec<Option<Nanos>>,
}

/// The simulations still going. One that cannot go on is set aside, unless it is the last.
struct Runs<'a> {
    model: &'a Model,
    going: Vec<Run>,
    skipped: Vec<Skipped>,
    packets: Option<csv::Writer<&'a mut dyn Write>>,
}

impl Study<'_> {
    /// Errors that belong to no other file are put down to `name`, the config's.
    pub fn run(mut self, mut config: Config, name: &str) -> Result<Report, Error> {
        config.simulated = true;
        let model = Model::new(&config, &self.scenario)?;
        let in_config = |cause: &str| Error::new(name, None, cause);
        let port = self.trace_port(&model).map_err(|cause| in_config(&cause))?;
        let used = model.used_ports(port);
        if port.is_none() && model.sources.is_empty() {
            let cause = "there is no traffic: list `sources`, or add --trace";
            return Err(Error::new(&self.scenario.file, None, cause));
        }

        let mut runs = self.start(&model, &used);
        runs.unless_none_go(&in_config)?;
        if let Some(output) = self.packets.take() {
            runs.write_packets_to(output)?;
        }
        let mut warnings = Vec::new();
        let mut take = |offer: Offer, at: &dyn Fn(&str) -> Error| {
            runs.each(at, |simulation| simulation.offer(offer))
        };
        match self.trace.as_mut().zip(port) {
            Some((Trace::Csv(trace), port)) => feed::from_csv(trace, &model, port, &mut take)?,
            Some((Trace::Capture(capture), port)) => {
                feed::from_capture(capture, &model, port, &mut take)?;
                warnings = capture.warnings();
            }
            None => {}
        }
        runs.finish(self.progress, &in_config)?;
        let report = |run: Run| {
            RunReport::new(
                &model,
                &used,
                run.scheduler,
                run.simulation.into_outcome(),
                &run.bounds,
            )
        };
        Ok(Report::new(
            runs.going.into_iter().map(report).collect(),
            runs.skipped,
            warnings,
        ))
    }

    fn trace_port(&self, model: &Model) -> Result<Option<usize>, String> {
        let hint = |cause| {
            if self.port.is_none() {
                format!("{cause}, with --port")
            } else {
                cause
            }
        };
        self.trace
            .as_ref()
            .map(|_| model.port(self.port).map_err(hint))
            .transpose()
    }

    fn start<'a>(&self, model: &'a Model, used: &[usize]) -> Runs<'a> {
        let mut runs = Runs {
            model,
            going: Vec::new(),
            skipped: Vec::new(),
            packets: None,
        };
        let own = self.compare.is_empty().then_some(None);
        for discipline in self.compare.iter().copied().map(Some).chain(own) {
            let scheduler =
                discipline.map_or_else(|| model.schedulers(used), |chosen| chosen.to_string());
            match model
                .setup(discipline, used, self.as_live)
                .and_then(|setup| self.simulate(setup))
            {
                Ok((simulation, bounds)) => runs.going.push(Run {
                    scheduler,
                    simulation,
                    bounds,
                }),
                Err(cause) => runs.skipped.push(Skipped { scheduler, cause }),
            }
        }
        runs
    }

    fn simulate(
        &self,
        Setup { mut plan, bounds }: Setup,
    ) -> Result<(Simulation, Vec<Option<Nanos>>), String> {
        (plan.seed, plan.lossless) = (self.scenario.seed, self.lossless);
        plan.packet_rates = matches!(&self.trace, Some(Trace::Csv(trace)) if trace.has_rates());
        let simulation = Simulation::new(&plan).map_err(|fault| fault.to_string())?;
        Ok((simulation, bounds))
    }
}

impl<'a> Runs<'a> {
    fn write_packets_to(&mut self, output: &'a mut dyn Write) -> Result<(), Error> {
        self.going[0].simulation.keep_fates();
        let writer = self.packets.insert(csv::Writer::from_writer(output));
        writer.write_record(PACKET_COLUMNS).map_err(unwritable)
    }

    fn each(
        &mut self,
        at: &dyn Fn(&str) -> Error,
        mut step: impl FnMut(&mut Simulation) -> Result<(), Fault>,
    ) -> Result<(), Error> {
        self.going.retain_mut(|run| {
            let Err(fault) = step(&mut run.simulation) else {
                return true;
            };
            self.skipped.push(Skipped {
                scheduler: run.scheduler.clone(),
                cause: fault.to_string(),
            });
            false
        });
        self.unless_none_go(at)?;
        if let Some(writer) = &mut self.packets {
            while let Some(fate) = self.going[0].simulation.next_fate() {
                let flow = self.model.routes[fate.route.index()].name();
                let (departure, deadline) = (
                    fate.departure.ok().map(|at| at.0),
                    fate.deadline.map(|at| at.0),
                );
                let row = (
                    fate.number,
                    flow,
                    fate.bytes.0,
                    fate.arrival.0,
                    departure,
                    deadline,
                );
                writer.serialize(row).map_err(unwritable)?;
            }
        }
        Ok(())
    }

    fn unless_none_go(&self, at: &dyn Fn(&str) -> Error) -> Result<(), Error> {
        match self.skipped.last() {
            Some(last) if self.going.is_empty() => {
                Err(at(&format!("under {}, {}", last.scheduler, last.cause)))
            }
            _ => Ok(()),
        }
    }

    fn finish(
        &mut self,
        progress: &mut dyn FnMut(f64),
        at: &dyn Fn(&str) -> Error,
    ) -> Result<(), Error> {
        let end = self
            .model
            .sources
            .iter()
            .map(|source| source.stop)
            .max()
            .unwrap_or_default();
        while let Some(now) = self
            .going
            .iter()
            .filter_map(|run| run.simulation.next_event())
            .min()
        {
            progress(now.min(end).0 as f64 / end.0.max(1) as f64);
            self.each(at, |simulation| {
                (0..STEPS_BETWEEN_REPORTS).try_for_each(|_| simulation.step())
            })?;
        }
        self.each(at, |simulation| simulation.finish().map(drop))?;
        self.packets
            .take()
            .map_or(Ok(()), |mut writer| writer.flush().map_err(unwritable))
    }
}

fn unwritable(cause: impl std::fmt::Display) -> Error {
    Error::new("--packets", None, format!("cannot write: {cause}"))
}
