//! Which worker owns each port, and which reads each receive queue.

/// A NUMA node, where known.
pub(crate) type Node = Option<u32>;

/// Deals ports to workers: each to the least loaded on its own node, if that has any.
pub(crate) fn owners(ports: &[Node], workers: &[Node]) -> Vec<usize> {
    let mut owned = vec![0; workers.len()];
    let deal = |port: &Node| {
        let is_remote = |worker: usize| port.is_some() && workers[worker] != *port;
        let best = (0..workers.len()).min_by_key(|&worker| (is_remote(worker), owned[worker]));
        let best = best.expect("there is a worker");
        owned[best] += 1;
        best
    };
    ports.iter().map(deal).collect()
}

/// The readers of a port's receive queues, in order. The first is the worker that owns the port
/// they feed, so a device with one queue needs no hand-off.
pub(crate) fn readers(fed_owner: usize, workers: usize) -> impl Iterator<Item = usize> {
    (0..workers).cycle().skip(fed_owner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_spread_evenly() {
        assert_eq!(owners(&[None; 5], &[Some(0); 3]), [0, 1, 2, 0, 1]);
    }

    #[test]
    fn a_port_stays_on_its_node_if_a_worker_is_there() {
        let (ports, workers) = ([1, 1, 1, 2].map(Some), [0, 1, 1].map(Some));
        assert_eq!(owners(&ports, &workers), [1, 2, 1, 0]);
    }

    #[test]
    fn queues_go_to_different_workers() {
        assert_eq!(Vec::from_iter(readers(2, 3).take(4)), [2, 0, 1, 2]);
    }
}
