//! A memif peer that is killed in the middle of a flood, and comes back.

use crate::switch::{Switch, take_the_workers_cpu, wait_until};

/// A switch with a memif port `shared`, joined to a null device with these arguments.
fn config(role: &str, null: &str) -> String {
    let socket = format!("shiftplane-test-{}", std::process::id());
    format!(
        "
dpdk: {{buffers: 8192}}
ports:
  - {{name: shared, device: 'net_memif0,role={role},socket={socket}', rate: 100Gbit, peer: end}}
  - {{name: end, device: 'net_null0,{null}', rate: 100Gbit}}
"
    )
}

/// Both workers share a CPU, so the survivor's is mostly stopped part-way through a burst when
/// its peer's rings go.
fn outlives_its_peers(role: &str, peer_role: &str) {
    let _cpu = take_the_workers_cpu();
    let switch = Switch::start(&config(role, "size=1500,copy=1"));
    for _ in 0..4 {
        switch.wait_for_link("shared", false);
        let before = switch.count("shared", "/stats/rx_packets");
        let peer = Switch::start(&config(peer_role, "size=1500"));
        wait_until("frames cross both ways", || {
            switch.count("shared", "/stats/rx_packets") > before + 2000
                && peer.count("shared", "/stats/rx_packets") > 2000
        });
        drop(peer);
    }
    switch.stop();
}

#[test]
fn a_server_outlives_its_clients() {
    outlives_its_peers("server", "client");
}

#[test]
fn a_client_starts_before_its_server_and_outlives_it() {
    outlives_its_peers("client", "server");
}
