//! Tells the log and `/healthz` when a worker cannot keep up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use shiftplane_sched::Nanos;
use shiftplane_switch::{Action, Reply};

use super::Engine;
use crate::Warning;

const LOOK_EVERY: Nanos = Nanos(250_000_000);
/// An overload has ended once it has made no packet late for this long.
const ENDS_AFTER: Nanos = Nanos(10_000_000_000);

#[derive(Default)]
pub(super) struct OverloadWatch {
    next_look: Nanos,
    /// By port: its `late_overloaded`, and when the overload ends unless that grows.
    ports: Vec<(u64, Nanos)>,
    pub is_overloaded: Arc<AtomicBool>,
}

/// It names no port, since anyone may ask for it.
pub(super) fn overload_warning() -> Warning {
    let message = "packets are late because a worker has more frames than it can handle, though it \
                   has its CPU: find the flood in the ports' `rx_packets` and limit it upstream, \
                   or add a CPU to `dpdk.cores`, so that fewer ports share each worker";
    Warning::new("overloaded", message.into(), [])
}

impl Engine {
    pub(super) fn watch_overload(&mut self) {
        let now = self.dataplane.now();
        if now < self.overload.next_look {
            return;
        }
        self.overload.next_look = now + LOOK_EVERY;
        (self.overload.ports).resize(self.keepers.len(), Default::default());
        for port in self.ports() {
            let reply = self.site(port).1.link.ask(Action::ReadPort { spare: None });
            let (late, ends) = &mut self.overload.ports[port.index()];
            if let Reply::Port(stats, _) = reply
                && std::mem::replace(late, stats.late_overloaded) < stats.late_overloaded
                && std::mem::replace(ends, now + ENDS_AFTER) <= now
            {
                let name = &self.ledger.port_names()[port.index()];
                tracing::warn!("port `{name}`: {}", overload_warning());
            }
        }
        let any = self.overload.ports.iter().any(|&(_, ends)| now < ends);
        self.overload.is_overloaded.store(any, Relaxed);
    }
}
