//! A port's settings for its driver, and what the operator must be told about them.

use dpdk::{Port, Tuning};

use super::family::{Family, Filter, Pauses, Reports};
use crate::PortPlan;

pub const STANDARD_MTU: u16 = 1500;
const HEADER: u32 = 14;
const TAG: u32 = 4;
const TRUST: &str = "on its host, run `ip link set PF vf N trust on spoofchk off`";

/// The MTU that lets the port's frames through, or the nearest that the device takes.
pub fn tuning(family: &Family, port: &PortPlan, max_mtu: u16) -> Tuning {
    let tags = if port.is_jumbo() { 0 } else { family.free_tags };
    let mtu = port.max_frame.0.saturating_sub(HEADER + tags * TAG);
    // A NIC whose flow control is off keeps up, and is spared the cost of a report for each frame.
    let can_be_held_up = port.flow_control || family.pauses == Pauses::Host;
    let chains = port.is_jumbo();
    Tuning {
        mtu: mtu.max(STANDARD_MTU.into()).min(max_mtu.into()) as u16,
        set_mtu: family.mtu_by_call,
        scatter: chains && family.scatters,
        chains,
        report_each_frame: family.reports == Reports::OnlyIfEachFrame && can_be_held_up && !chains,
    }
}

/// How many frames may have left unreported, or `None` if the ring cannot be seen.
pub(super) fn unreported(family: &Family, tuning: &Tuning) -> Option<u16> {
    match family.reports {
        Reports::Nothing => None,
        // A frame's other descriptors are never reported on.
        Reports::FromNextFree { unreported } => (!tuning.chains).then_some(unreported),
        Reports::OnlyIfEachFrame => tuning.report_each_frame.then_some(0),
        Reports::FromOldest => Some(32),
        Reports::FromUnfreed => Some(64),
    }
}

/// What is known to stand in this port's way before its NIC is touched, each with its remedy.
pub fn cautions(family: &Family, port: &PortPlan) -> Vec<(&'static str, &'static str)> {
    let mut cautions = Vec::new();
    match family.filter {
        Filter::Opens => {}
        Filter::IfTrusted => cautions.push((
            "a virtual function carries other stations' frames only if its host trusts it",
            TRUST,
        )),
        Filter::Never => cautions.push((
            "its driver has no promiscuous mode, so it receives only frames for its own address",
            "route the traffic to that address, or use another NIC",
        )),
    }
    if port.flow_control {
        cautions.push((
            "flow_control is on, and no delay bound holds across a pause",
            "leave the key out unless the link must lose nothing",
        ));
    }
    let is_blind = unreported(family, &tuning(family, port, u16::MAX)).is_none();
    if is_blind && (port.flow_control || family.pauses != Pauses::Driver) {
        cautions.push((
            "its driver gives no sight of its transmit ring, so a queue that stands there is \
             noticed only once the ring is full",
            match family.pauses {
                Pauses::Firmware => "turn pause frames off at the link's other end",
                _ => "set `rate` a few percent under what the link carries, so that one drains",
            },
        ));
    }
    cautions
}

/// Opens a started NIC's filters and turns off its flow control. Logs what it cannot do.
pub fn finish(family: &Family, port: &PortPlan, nic: &Port) -> Result<(), String> {
    let warn = |text: &str| tracing::warn!("port `{}`: {text}", port.name);
    for (caution, remedy) in cautions(family, port) {
        warn(&format!("{caution}; {remedy}"));
    }
    let unicast = (nic.accept_all_unicast())
        .map_err(|error| format!("{error}. If it is a virtual function, then {TRUST}"))?;
    let multicast = nic.accept_all_multicast().unwrap_or(false);
    match family.filter {
        Filter::Opens | Filter::IfTrusted if !unicast => {
            warn("promiscuous mode was refused, so frames for other addresses will not cross")
        }
        Filter::IfTrusted if !multicast => {
            warn("multicast was refused, so IPv6 and routing protocols will not cross")
        }
        _ => {}
    }
    if !port.flow_control && family.pauses == Pauses::Driver {
        let remedy = "turn pause frames off at the link's other end";
        match nic.turn_off_flow_control() {
            Ok(true) => tracing::info!("port `{}`: flow control is off", port.name),
            Ok(false) => warn(&format!(
                "its driver cannot turn off flow control; {remedy}"
            )),
            Err(error) => warn(&format!("{error}; {remedy}")),
        }
    }
    let carried = u32::from(nic.mtu()) + HEADER + family.free_tags * TAG;
    if carried < port.max_frame.0 {
        let mtu = nic.mtu();
        warn(&format!(
            "the NIC takes an MTU of only {mtu}, and may lose frames over {carried} bytes"
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use shiftplane_sched::Bytes;

    use super::*;
    use crate::plan::tests::plan;

    fn port(max_frame: u32, flow_control: bool) -> PortPlan {
        PortPlan {
            max_frame: Bytes(max_frame),
            flow_control,
            ..plan(&["3b:00.0"]).ports.remove(0)
        }
    }

    fn tuned(driver: &str, port: &PortPlan) -> Tuning {
        tuning(&Family::of(driver), port, 9700)
    }

    /// Each overhead is the driver's own constant, which includes the FCS.
    #[test]
    fn every_frame_up_to_max_frame_fits_the_mtu() {
        let overheads = [("net_ixgbe", 18), ("net_e1000_igb", 22), ("net_i40e", 26)];
        for (driver, overhead) in overheads {
            for max_frame in [1514, 1518, 1522, 1600, 9014, 9022] {
                let mtu = u32::from(tuned(driver, &port(max_frame, false)).mtu);
                assert!(mtu + overhead >= max_frame + 4, "{driver} {max_frame}");
            }
            assert_eq!(tuned(driver, &port(1514, false)).mtu, 1500);
        }
        assert!(tuned("net_ena", &port(9014, false)).set_mtu);
    }

    #[test]
    fn only_a_jumbo_port_scatters_and_bnxt_never_does() {
        let scatters = |driver, max_frame| tuned(driver, &port(max_frame, false)).scatter;
        assert!(scatters("net_ixgbe", 9014));
        assert!(!scatters("net_ixgbe", 1522) && !scatters("net_bnxt", 9014));
    }

    #[test]
    fn the_operator_hears_of_a_ring_that_can_back_up_unseen() {
        for (driver, port, is_told) in [
            ("net_i40e", port(1522, false), false),
            ("net_i40e", port(1522, true), false),
            ("net_i40e", port(9014, true), true),
            ("net_iavf", port(1522, false), false),
            ("net_ice", port(1522, false), true),
            ("mlx5_pci", port(9014, true), false),
            ("net_ena", port(1522, false), true),
            ("net_virtio", port(1522, false), true),
        ] {
            let told = format!("{:?}", cautions(&Family::of(driver), &port));
            assert_eq!(told.contains("no sight"), is_told, "{driver} {port:?}");
        }
    }
}
