//! Wires ports to workers.

use std::sync::Arc;

use super::output::Output;
use super::{Input, Owned, Received, Route, Worker, WorkerLink, handoff, link};
use crate::{Burst, Egress, PortId, RxQueue, TxQueue};

/// One port, ready to be given to workers.
pub struct PortParts<R, T: TxQueue> {
    pub egress: Egress<T::Frame>,
    pub tx: T,
    /// The worker that owns `egress` and `tx`.
    pub owner: usize,
    /// Its receive queues, each with the worker that reads it.
    pub rx: Vec<(usize, R)>,
    /// Where its frames go. Without one, the port is on the bridge.
    pub peer: Option<PortId>,
}

/// Builds `workers` workers over `ports`, which are in [`PortId`] order, and a link to each.
///
/// # Panics
///
/// If a port names a worker or a peer that does not exist.
pub fn assemble<R, T>(
    ports: Vec<PortParts<R, T>>,
    workers: usize,
) -> Vec<(Worker<R, T>, WorkerLink)>
where
    R: RxQueue,
    T: TxQueue<Frame = R::Frame>,
{
    let mut assembled: Vec<_> = (0..workers).map(|_| idle_worker(ports.len())).collect();
    let owners: Vec<_> = ports.iter().map(|port| port.owner).collect();
    let bridged: Vec<_> = (0..)
        .map(PortId)
        .zip(&ports)
        .filter_map(|(id, port)| port.peer.is_none().then_some(id))
        .collect();
    let mut feeds = Vec::new();
    for (id, mut port) in (0..).map(PortId).zip(ports) {
        port.egress.is_bridged = port.peer.is_none();
        let mut received = Vec::new();
        for (reader, device) in port.rx {
            let counters = Arc::<Received>::default();
            received.push(Arc::clone(&counters));
            match port.peer {
                Some(peer) => feeds.push((reader, peer)),
                None => feeds.extend(
                    bridged
                        .iter()
                        .filter(|&&to| to != id)
                        .map(|&to| (reader, to)),
                ),
            }
            assembled[reader].0.inputs.push(Input {
                device,
                port: id,
                peer: port.peer,
                received: counters,
                flood_meter: Default::default(),
            });
        }
        assembled[port.owner].0.routes[id.index()] = Route::Owned(Box::new(Owned {
            output: Output::new(port.egress, port.tx),
            from_others: Vec::new(),
            received,
        }));
    }
    for (reader, port) in feeds {
        if matches!(assembled[reader].0.routes[port.index()], Route::None) {
            let (sender, receiver) = handoff::ring();
            assembled[reader].0.routes[port.index()] = Route::Handoff(sender);
            if let Route::Owned(owned) = &mut assembled[owners[port.index()]].0.routes[port.index()]
            {
                owned.from_others.push(receiver);
            }
        }
    }
    assembled
}

fn idle_worker<R: RxQueue, T: TxQueue<Frame = R::Frame>>(
    ports: usize,
) -> (Worker<R, T>, WorkerLink) {
    let (link, control) = link::pair();
    let worker = Worker {
        inputs: Vec::new(),
        routes: (0..ports).map(|_| Route::None).collect(),
        burst: Burst::new(),
        bridge: None,
        control,
        receiving: true,
        busy_since: None,
    };
    (worker, link)
}
