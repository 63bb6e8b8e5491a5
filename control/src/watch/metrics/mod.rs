//! `GET /metrics`. Its names are part of the interface: docs/monitoring.md lists them.

mod families;
mod page;

use page::Page;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::Glance;
use crate::request::FlowQuery;
use crate::{Control, Refusal};

const USUAL_FLOWS: u32 = 1_000;
const MOST_FLOWS: u32 = 10_000;
/// Admissions go on between these.
const FLOWS_AT_ONCE: u32 = 100;

/// How much to list.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MetricsQuery {
    /// How many flows get series of their own, in order of name. The default is 1,000.
    #[schemars(range(max = MOST_FLOWS))]
    flows: Option<u32>,
}

/// It blocks, so it is not for async code.
pub(crate) fn scrape(control: &Control, query: &MetricsQuery) -> Result<String, Refusal> {
    let most = query.flows.unwrap_or(USUAL_FLOWS);
    if most > MOST_FLOWS {
        let cause = format!("is above the limit of {MOST_FLOWS}");
        return Err(Refusal::invalid("flows", cause));
    }
    let Glance { status, ports, .. } = control.glance(Vec::new()).wait()?;
    let mut page = Page::default();
    families::switch(&mut page, &status);
    ports
        .iter()
        .for_each(|port| families::port(&mut page, port));

    let first = FlowQuery {
        limit: Some(most.clamp(1, FLOWS_AT_ONCE)),
        ..FlowQuery::default()
    };
    let flows = crate::view::all_pages(first, |query| control.flows(query).wait());
    let mut unlisted: u64 = ports.iter().map(|port| port.flows).sum();
    for flow in flows.take(most as usize) {
        let flow = flow?;
        let port = ports.iter().find(|port| port.name == flow.port);
        families::flow(&mut page, &flow, port.expect("ports never go"));
        unlisted = unlisted.saturating_sub(1);
    }
    families::unlisted(&mut page, unlisted);
    Ok(page.into_text())
}
