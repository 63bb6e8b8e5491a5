//! Reads ports, flows and the bridge.

use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, PortId, Station};

use super::Engine;
use crate::Refusal;
use crate::ledger::Entry;
use crate::request::{FlowQuery, StationQuery, page_size};
use crate::sources::no_flow;
use crate::spec::Mac;
use crate::view::{
    FlowCounts, FlowPage, FlowState, FlowView, PortCounts, PortView, StationPage, StationView,
    Status,
};

impl Engine {
    pub fn status(&self) -> Status {
        Status {
            uptime_ns: self.halted_at.unwrap_or(self.dataplane.now()).0,
            worker_busy_ns: self.dataplane.busy().iter().map(|busy| busy.0).collect(),
            buffers: self.ledger.buffers(),
        }
    }

    pub fn all_ports(&mut self) -> Vec<PortView> {
        self.ports().map(|port| self.read_port(port)).collect()
    }

    pub fn port(&mut self, name: &str) -> Result<PortView, Refusal> {
        Ok(self.read_port(self.ledger.port_id(name)?))
    }

    pub fn flow(&mut self, name: &str) -> Result<FlowView, Refusal> {
        let entry = self.ledger.entry(name).ok_or_else(|| no_flow(name))?;
        Ok(self.with_counts(vec![self.outline(entry)]).remove(0))
    }

    pub fn flows(&mut self, query: &FlowQuery) -> Result<FlowPage, Refusal> {
        let port = self.port_filter(query.port.as_deref())?;
        let limit = page_size(query.limit)?;
        let page = self
            .ledger
            .page(port, query.after.as_deref().unwrap_or(""), limit + 1);
        let next = (page.len() > limit).then(|| page[limit - 1].flow.spec.name.to_string());
        let outlines = page
            .into_iter()
            .take(limit)
            .map(|entry| self.outline(entry))
            .collect();
        Ok(FlowPage {
            flows: self.with_counts(outlines),
            next,
        })
    }

    pub fn stations(&self, query: &StationQuery) -> Result<StationPage, Refusal> {
        let port = self.port_filter(query.port.as_deref())?;
        let limit = page_size(query.limit)?;
        let after = query.after.as_deref().filter(|after| !after.is_empty());
        let after = after
            .map(|after| u64::from_str_radix(after, 16))
            .transpose();
        let after = after.map_err(|_| Refusal::invalid("after", "is not a page's `next`"))?;
        let Some(bridge) = &self.bridge else {
            return Ok(StationPage::default());
        };
        let mut stations: Vec<_> = bridge.stations(self.dataplane.now()).collect();
        let used = stations.len();
        stations.retain(|station| {
            port.is_none_or(|port| port == station.port)
                && query.vlan.is_none_or(|vlan| vlan == station.address.vlan)
                && after.is_none_or(|after| place_of(station) > after)
        });
        stations.sort_unstable_by_key(place_of);
        let view = |station: &Station| StationView {
            vlan: station.address.vlan,
            mac: Mac(station.address.mac),
            port: self.ledger.port_names()[station.port.index()].clone(),
            age_ns: station.age.map(|age| age.0),
        };
        Ok(StationPage {
            stations: stations.iter().take(limit).map(view).collect(),
            next: (stations.len() > limit)
                .then(|| format!("{:016x}", place_of(&stations[limit - 1]))),
            used,
            table_size: bridge.table_size(),
        })
    }

    fn port_filter(&self, name: Option<&str>) -> Result<Option<PortId>, Refusal> {
        let name = name.filter(|name| !name.is_empty());
        name.map(|name| self.ledger.port_id(name)).transpose()
    }

    fn read_port(&mut self, port: PortId) -> PortView {
        let device = self.dataplane.device(port);
        let (keeper, mut site) = self.site(port);
        let totals = site.book.totals();
        let mut view = PortView::new(&site.book.port, totals.admitted, totals.draining());
        let (stats, delays) = site.histograms.read_port(&mut site.link);
        let unmatched = site
            .histograms
            .read_flows(&mut site.link, &[BEST_EFFORT])
            .pop();
        view.best_effort.stats = unmatched.map(|(stats, delays)| FlowCounts::new(&stats, delays));
        view.stats = Some(PortCounts::new(&stats, delays, &device));
        view.link_up = Some(stats.link_up);
        view.link_speed_bps = device.speed.map(|speed| speed.0);
        view.device_stuck = Some(stats.device_stuck);
        view.degraded = Some(keeper.is_degraded());
        if keeper.is_degraded() {
            view.available_bps = 0;
        }
        view
    }

    /// A flow as the ledger has it, and where its counters are.
    pub(super) fn outline(&self, entry: &Entry) -> Outline {
        let mut view = FlowView::new(&entry.flow, &self.ledger.book(entry.flow.port).port);
        let expiry = self.sources.holds.expiry(&view.name);
        view.expires_in_ns = expiry.map(|expiry| expiry.saturating_sub(self.dataplane.now()).0);
        view.state = Some(if entry.admitted {
            FlowState::Idle
        } else {
            FlowState::Draining
        });
        view.stats = Some(FlowCounts::default());
        (view, entry.seat.map(|seat| (entry.flow.port, seat.id)))
    }

    pub(super) fn with_counts(&mut self, mut outlines: Vec<Outline>) -> Vec<FlowView> {
        for port in self.ports() {
            let here = outlines.iter_mut().filter_map(|(view, seat)| {
                seat.filter(|(at, _)| *at == port).map(|(_, id)| (view, id))
            });
            let (views, ids): (Vec<_>, Vec<_>) = here.unzip();
            let (_, mut site) = self.site(port);
            let read = site.histograms.read_flows(&mut site.link, &ids);
            for (view, (stats, delays)) in views.into_iter().zip(read) {
                if stats.live && view.state == Some(FlowState::Idle) {
                    view.state = Some(FlowState::Live);
                }
                view.stats = Some(FlowCounts::new(&stats, delays));
            }
        }
        outlines.into_iter().map(|(view, _)| view).collect()
    }
}

type Outline = (FlowView, Option<(PortId, FlowId)>);

/// A station's place in the list: its VLAN, then its address.
fn place_of(station: &Station) -> u64 {
    let Station { address, .. } = station;
    (address.mac.iter()).fold(address.vlan.into(), |place, &byte| {
        place << 8 | u64::from(byte)
    })
}
