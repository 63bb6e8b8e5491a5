//! Answers `top` and the dashboard.
//!
//! Ranking flows needs every flow's counters. While anyone watches, one survey reads them at a
//! fixed pace, so a worker's cost depends neither on the number of flows nor on that of viewers.
//! A request itself reads only the ports and the rows that it shows.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use shiftplane_sched::Nanos;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::meters::{Meters, Subject};
use super::survey::Survey;
use super::{Counters, FlowRow, PortRow, Recent, Sample, Top, TopQuery};
use crate::engine::Glance;
use crate::spec::Name;
use crate::view::{FlowView, PortView};
use crate::{Code, Control, Refusal};

/// At most 20,000 flows a second.
const PAGE: usize = 500;
const BETWEEN_PAGES: Duration = Duration::from_millis(25);
const SHORTEST_ROUND: Duration = Duration::from_secs(1);
const UNWATCHED_AFTER: Duration = Duration::from_secs(10);
const USUAL_ROWS: u32 = 50;

/// `None` inside while nobody watches.
#[derive(Clone, Default)]
pub(crate) struct Live(Arc<Mutex<Option<Watch>>>);

struct Watch {
    survey: Survey,
    meters: Meters,
    last_asked: Instant,
}

impl Live {
    pub async fn top(&self, control: Control, query: TopQuery) -> Result<Top, Refusal> {
        let mut held = Arc::clone(&self.0).lock_owned().await;
        if held.is_none() {
            let mut survey = Survey::default();
            let round_ended = read_page(&mut survey, &control).await?;
            *held = Some(Watch {
                survey,
                meters: Meters::default(),
                last_asked: Instant::now(),
            });
            tokio::spawn(self.clone().survey(control.clone(), round_ended));
        }
        // Ranking a million flows must not hold up other clients.
        let answer = move || held.as_mut().expect("it has begun").top(&control, &query);
        let answer = tokio::task::spawn_blocking(answer).await;
        answer.map_err(|error| Refusal::new(Code::Unavailable, error))?
    }

    async fn survey(self, control: Control, mut round_ended: bool) {
        let mut round_began = Instant::now();
        loop {
            sleep(BETWEEN_PAGES).await;
            if round_ended {
                sleep_until(round_began + SHORTEST_ROUND).await;
                round_began = Instant::now();
            }
            let mut held = self.0.lock().await;
            held.take_if(|watch| watch.last_asked.elapsed() > UNWATCHED_AFTER);
            let Some(watch) = held.as_mut() else { return };
            // Viewers are told of a stuck worker by their own reads.
            round_ended = read_page(&mut watch.survey, &control).await == Ok(true);
        }
    }
}

/// Says whether that ended the round.
async fn read_page(survey: &mut Survey, control: &Control) -> Result<bool, Refusal> {
    let page = control.sample(survey.place().cloned(), PAGE).await?;
    let is_last = page.len() < PAGE;
    survey.renew(page);
    if is_last {
        survey.end_round();
    }
    Ok(is_last)
}

impl Watch {
    fn top(&mut self, control: &Control, query: &TopQuery) -> Result<Top, Refusal> {
        self.last_asked = Instant::now();
        let port = query.port.clone().filter(|name| !name.is_empty());
        let port = (port.map(|name| control.port_id(name).wait())).transpose()?;
        let search = query.search.as_deref().unwrap_or("").trim();
        let sought = search.to_lowercase();
        let wanted =
            |flow: &Sample| port.is_none_or(|port| port == flow.port) && has(&flow.name, &sought);
        let limit = query.limit.unwrap_or(USUAL_ROWS).min(TopQuery::MOST_ROWS);
        let window = (query.offset.unwrap_or(0) as usize, limit as usize);
        let (rows, matched) = (self.survey).rank(query.sort.unwrap_or_default(), wanted, window);

        let mut names = Vec::from_iter(rows.iter().map(|row| row.sample.name.clone()));
        let rates = rows.iter().map(|row| (row.sample.name.clone(), row.recent));
        let rates = HashMap::<Name, _>::from_iter(rates);
        // A flow that is asked for by name does not wait for the survey to find it.
        if matched == 0 && port.is_none() && window.0 == 0 && limit > 0 {
            names.extend(search.parse());
        }
        let Glance {
            status,
            ports,
            flows,
        } = control.glance(names).wait()?;

        let now = Nanos(status.uptime_ns);
        self.meters.forget_unwatched(now);
        let admitted: u64 = ports.iter().map(|port| port.flows).sum();
        let ports = Vec::from_iter(ports.into_iter().map(|port| self.port_row(port, now)));
        let flows = flows.into_iter().map(|flow| {
            let surveyed = rates.get(&flow.name).copied().flatten();
            self.flow_row(flow, surveyed, now)
        });
        let flows = Vec::from_iter(flows);
        Ok(Top {
            uptime_ns: now.0,
            worker_load: self.meters.worker_load(&status),
            matched: matched.max(flows.len()),
            unmeasured: (admitted as usize).saturating_sub(self.survey.measured()),
            ports,
            flows,
        })
    }

    fn port_row(&mut self, port: PortView, now: Nanos) -> PortRow {
        let recent = port.stats.as_ref().and_then(|stats| {
            let subject = Subject::Port(port.name.clone());
            (self.meters).read(subject, Counters::of_port(stats, now), &stats.delay_ns)
        });
        let best_effort = port.best_effort.stats.as_ref().and_then(|stats| {
            let counters = Counters::of_flow(stats, (port.min_frame, port.overhead), now);
            let subject = Subject::BestEffort(port.name.clone());
            self.meters.read(subject, counters, &stats.delay_ns)
        });
        PortRow {
            port,
            recent,
            best_effort,
        }
    }

    /// The rates are the survey's, so that they agree with the order. Only the delay is metered.
    fn flow_row(&mut self, flow: FlowView, surveyed: Option<Recent>, now: Nanos) -> FlowRow {
        let delay = flow.stats.as_ref().map(|stats| &stats.delay_ns);
        let metered = delay.filter(|delay| delay.histogram.is_some());
        let metered = metered.and_then(|delay| {
            let subject = Subject::Flow(flow.name.clone());
            self.meters.read(subject, Counters::none_at(now), delay)
        });
        let recent = surveyed.map(|surveyed| Recent {
            delay_p99_ns: metered.and_then(|metered| metered.delay_p99_ns),
            ..surveyed
        });
        FlowRow { flow, recent }
    }
}

/// `sought` is in lower case.
fn has(name: &str, sought: &str) -> bool {
    if sought.is_empty() {
        true
    } else if name.is_ascii() {
        let mut parts = name.as_bytes().windows(sought.len());
        parts.any(|part| part.eq_ignore_ascii_case(sought.as_bytes()))
    } else {
        name.to_lowercase().contains(sought)
    }
}
