//! Turns a trace's packets into offers to one port.

use std::collections::HashMap;

use shiftplane_control::spec::Name;
use shiftplane_control::units::{RateSpec, show_rate};
use shiftplane_sched::Rate;
use shiftplane_sim::{Capture, CsvRow, CsvTrace, Offer, RouteId};
use shiftplane_switch::{BEST_EFFORT, PortId};
use shiftplane_text::Error;

use crate::model::Model;

/// Takes an offer, and a way to place an error at its row.
pub type Taker<'a> = dyn FnMut(Offer, &dyn Fn(&str) -> Error) -> Result<(), Error> + 'a;

pub fn from_csv(
    trace: &mut CsvTrace,
    model: &Model,
    port: usize,
    take: &mut Taker,
) -> Result<(), Error> {
    // Spellings that differ in letter case take a search, so each is looked up once.
    let mut routes: HashMap<Box<str>, RouteId> = HashMap::new();
    while let Some(row) = trace.next_row()? {
        let route = match routes.get(row.flow) {
            Some(&route) => route,
            None => {
                let route =
                    route_on(model, port, row.flow).map_err(|cause| row.place.error(cause))?;
                *routes.entry(row.flow.into()).or_insert(route)
            }
        };
        let rate = own_rate(&row, model.ports[port].port.spec.rate)?;
        let offer = Offer {
            at: row.at,
            route,
            bytes: row.bytes,
            rate,
            headers: &[],
        };
        take(offer, &|cause| row.place.error(cause))?;
    }
    Ok(())
}

pub fn from_capture(
    capture: &mut Capture,
    model: &Model,
    port: usize,
    take: &mut Taker,
) -> Result<(), Error> {
    let (classifier, name) = (model.ports[port].classifier(), capture.name().to_owned());
    let in_port = model
        .ingress(port)
        .unwrap_or(PortId(model.ports.len() as u16));
    while let Some(packet) = capture.next_packet()? {
        let route = model.route_of(port, classifier.classify(packet.headers, in_port));
        let offer = Offer {
            at: packet.at,
            route,
            bytes: packet.bytes,
            rate: None,
            headers: packet.headers,
        };
        take(offer, &|cause| Error::new(&name, None, cause))?;
    }
    Ok(())
}

fn route_on(model: &Model, port: usize, name: &str) -> Result<RouteId, String> {
    if name.eq_ignore_ascii_case(Name::BEST_EFFORT) {
        return Ok(model.route_of(port, BEST_EFFORT));
    }
    let route = model
        .named(name)
        .map_err(|cause| format!("{cause}; for unmatched traffic, write best-effort"))?;
    match model.routes[route.index()].port {
        own if own == port => Ok(route),
        own => Err(format!(
            "flow `{name}` is on port `{}`, and the trace feeds `{}`",
            model.port_name(own),
            model.port_name(port)
        )),
    }
}

fn own_rate(row: &CsvRow, port_rate: Rate) -> Result<Option<Rate>, Error> {
    let Some(text) = &row.rate else {
        return Ok(None);
    };
    let asked: RateSpec = text
        .parse()
        .map_err(|error| row.place.error(format!("rate {error}")))?;
    let rate = asked.on(port_rate).filter(|&rate| rate >= Rate::MIN);
    let too_low = || {
        row.place
            .error(format!("rate must be at least {}", show_rate(Rate::MIN)))
    };
    rate.map(Some).ok_or_else(too_low)
}
