//! Tries every rule in turn, on the fields that etherparse finds.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use etherparse::{Ethernet2Slice, LaxIpSlice, SingleVlanSlice};
use ipnet::IpNet;
use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, PortId, Rule};

pub struct Flow {
    pub id: FlowId,
    pub name: String,
    pub priority: i32,
    pub rules: Vec<Rule>,
}

#[derive(Default)]
struct Fields {
    macs: [[u8; 6]; 2],
    ethertype: u16,
    /// Each tag's id and priority.
    tags: Vec<(u16, u8)>,
    addresses: Option<[IpAddr; 2]>,
    dscp: Option<u8>,
    proto: Option<u8>,
    ports: Option<[u16; 2]>,
}

fn fields(frame: &[u8]) -> Fields {
    let ethernet = Ethernet2Slice::from_slice_without_fcs(frame).unwrap();
    let mut fields = Fields {
        macs: [ethernet.source(), ethernet.destination()],
        ..Fields::default()
    };
    let mut payload = ethernet.payload();
    while [0x8100, 0x88a8, 0x9100].contains(&payload.ether_type.0) {
        let tag = SingleVlanSlice::from_slice(payload.payload).unwrap();
        fields.tags.push((
            tag.vlan_identifier().value(),
            tag.priority_code_point().value(),
        ));
        payload = tag.payload();
    }
    fields.ethertype = payload.ether_type.0;
    if ![0x0800, 0x86dd].contains(&fields.ethertype) {
        return fields;
    }
    let (ip, _) = LaxIpSlice::from_slice(payload.payload).unwrap();
    let dscp = match &ip {
        LaxIpSlice::Ipv4(ip) => ip.header().dcp().value(),
        LaxIpSlice::Ipv6(ip) => ip.header().traffic_class() >> 2,
    };
    let (proto, transport) = (ip.payload_ip_number().0, ip.payload().payload);
    fields.addresses = Some([ip.source_addr(), ip.destination_addr()]);
    (fields.dscp, fields.proto) = (Some(dscp), Some(proto));
    if !ip.is_fragmenting_payload() && [6, 17, 132].contains(&proto) {
        fields.ports =
            Some([0, 2].map(|at| u16::from_be_bytes([transport[at], transport[at + 1]])));
    }
    fields
}

/// The bits that the rule fixes, if the frame meets it.
fn bits_fixed(rule: &Rule, fields: &Fields, in_port: PortId) -> Option<f64> {
    fn exact<T: PartialEq>(wanted: Option<T>, found: Option<T>, bits: u8) -> Option<f64> {
        wanted.map_or(Some(0.0), |wanted| {
            (Some(wanted) == found).then_some(bits.into())
        })
    }
    let prefix = |wanted: Option<IpNet>, side: usize| match wanted {
        Some(net) => net
            .contains(&fields.addresses?[side])
            .then_some(net.prefix_len().into()),
        None => Some(0.0),
    };
    let ports = |wanted: &Option<RangeInclusive<u16>>, side: usize| match wanted {
        Some(range) => range
            .contains(&fields.ports?[side])
            .then(|| 16.0 - (range.len() as f64).log2()),
        None => Some(0.0),
    };
    let tag = |depth: usize| fields.tags.get(depth);
    let each_field = [
        exact(rule.in_port, Some(in_port), 16),
        exact(rule.src_mac, Some(fields.macs[0]), 48),
        exact(rule.dst_mac, Some(fields.macs[1]), 48),
        exact(rule.ethertype, Some(fields.ethertype), 16),
        exact(rule.vlan, tag(0).map(|tag| tag.0), 12),
        exact(rule.pcp, tag(0).map(|tag| tag.1), 3),
        exact(rule.inner_vlan, tag(1).map(|tag| tag.0), 12),
        exact(rule.dscp, fields.dscp, 6),
        exact(rule.proto, fields.proto, 8),
        prefix(rule.src_ip, 0),
        prefix(rule.dst_ip, 1),
        ports(&rule.src_port, 0),
        ports(&rule.dst_port, 1),
    ];
    each_field.into_iter().sum()
}

pub fn classify(flows: &[Flow], frame: &[u8], in_port: PortId) -> FlowId {
    let fields = &fields(frame);
    let hits = flows.iter().flat_map(|flow| {
        let bits = flow
            .rules
            .iter()
            .filter_map(move |rule| bits_fixed(rule, fields, in_port));
        bits.map(move |bits| {
            (
                -flow.priority,
                (-bits * 1e9).round() as i64,
                &flow.name,
                flow.id,
            )
        })
    });
    hits.min().map_or(BEST_EFFORT, |hit| hit.3)
}
