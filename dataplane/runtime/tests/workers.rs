//! Two workers on real lcores, each reading one queue of a null device. One test, since DPDK
//! starts once.

use std::time::{Duration, Instant};

use rustix::thread::{CpuSet, sched_getaffinity};
use shiftplane_runtime::{Devices, Plan, PortPlan};
use shiftplane_sched::{Bytes, Rate};
use shiftplane_switch::{Action, Egress, PortId, PortSpec, PortStats, Reply, Request, WorkerLink};

#[test]
fn a_flood_through_two_workers_is_accounted_for_and_leaks_nothing() {
    let spec = PortSpec::new(Rate(100_000_000));
    let mut plan = plan();
    plan.buffers = plan.overhead() + 2 * spec.buffers;
    let mut devices = Devices::open(&plan).unwrap();
    assert!(devices.link_speed(PortId(0)).is_err(), "null has no speed");
    let (running, mut links) = devices
        .launch(vec![Egress::new(spec), Egress::new(spec)])
        .unwrap();
    let read = |links: &mut [WorkerLink], port| read(&mut links[running.owner(port)], port);

    wait_until(|| {
        let out = read(&mut links, PortId(1));
        out.tx_packets > 1000 && out.drops.total() > 0
    });
    assert!(links.iter().all(|link| link.busy().0 > 0));
    for link in &mut links {
        ask(link, Request::StopReceiving);
    }
    for link in &mut links {
        ask(link, Request::Halt);
    }

    let (source, out) = (read(&mut links, PortId(0)), read(&mut links, PortId(1)));
    assert_eq!(source.rx_packets, out.tx_packets + out.drops.total());
    let monitor = running.monitor();
    assert_eq!(running.stop().leaked_buffers, 0);
    assert!(monitor.device(PortId(1)).link_up);
}

fn plan() -> Plan {
    let allowed = sched_getaffinity(None).unwrap();
    let cpus = (0..CpuSet::MAX_CPU).filter(|cpu| allowed.is_set(*cpu));
    let port = |device: &str, peer| PortPlan {
        name: device.into(),
        device: device.into(),
        peer: Some(PortId(peer)),
        max_frame: Bytes(1522),
        flow_control: false,
    };
    Plan {
        cores: cpus.cycle().take(2).collect(),
        ports: vec![port("net_null0", 1), port("net_null1,no-rx=1", 0)],
        ..Plan::default()
    }
}

fn read(link: &mut WorkerLink, port: PortId) -> PortStats {
    match ask(link, Request::Port(port, Action::ReadPort { spare: None })) {
        Reply::Port(stats, _) => stats,
        _ => panic!("the worker does not own {port:?}"),
    }
}

fn ask(link: &mut WorkerLink, request: Request) -> Reply {
    assert!(link.send(request).is_ok());
    let mut reply = None;
    wait_until(|| {
        reply = link.receive();
        reply.is_some()
    });
    reply.unwrap()
}

fn wait_until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(1));
    }
}
