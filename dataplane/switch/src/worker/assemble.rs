//! Wires ports to workers.

use std::sync::Arc;

use super::output::Output;
use super::owned::Feed;
use super::{Input, Owned, Route, Worker, WorkerLink, handoff, link};
use crate::bridge::Forwarded;
use crate::{Egress, PortId, RxQueue, TxQueue};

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
            let feed = Feed {
                in_port: id,
                received: Arc::default(),
                meter: Default::default(),
            };
            received.push(Arc::clone(&feed.received));
            let inputs = &mut assembled[reader].0.inputs;
            let fed = match &port.peer {
                Some(peer) => std::slice::from_ref(peer),
                None => &bridged,
            };
            let fed = fed.iter().filter(|&&to| to != id || port.peer.is_some());
            feeds.extend(fed.map(|&to| (reader, inputs.len(), feed.clone(), to.index())));
            inputs.push(Input::new(
                device,
                inputs.len(),
                feed,
                port.peer,
                owners.len(),
            ));
        }
        assembled[port.owner].0.routes[id.index()] = Route::Owned(Box::new(Owned {
            output: Output::new(port.egress, port.tx),
            blame: Default::default(),
            from_others: Vec::new(),
            received,
        }));
    }
    for (reader, queue, feed, port) in feeds {
        let route = &mut assembled[reader].0.routes[port];
        if matches!(route, Route::None) {
            *route = Route::Handoff(handoff::Sender::new());
        }
        if let Route::Handoff(sender) = route {
            let receiver = sender.add_ring(queue);
            if let Route::Owned(owned) = &mut assembled[owners[port]].0.routes[port] {
                owned.from_others.push((receiver, feed));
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
        burst: Forwarded::new(),
        bridge: None,
        control,
        receiving: true,
        gaps: Default::default(),
        busy_since: None,
    };
    (worker, link)
}
