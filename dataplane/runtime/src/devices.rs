//! Starts DPDK and the ports, then hands them to workers.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dpdk::{Eal, Mempool};
use shiftplane_sched::Rate;
use shiftplane_switch::{Bridge, Egress, PortId, PortParts, WorkerLink, assemble};

use crate::backend::Probed;
use crate::clock::{Clock, Reading};
use crate::cores::Cores;
use crate::devargs::Driver;
use crate::host::Host;
use crate::monitor::Watched;
use crate::packet::{Rx, Tx};
use crate::placement::{self, Node};
use crate::{Error, Monitor, Packet, Plan, Running, StandIn};

/// The longest that copper takes to negotiate.
const LINK_WAIT: Duration = Duration::from_secs(10);

/// DPDK, with every port started and no worker yet.
pub struct Devices {
    eal: Eal,
    plan: Plan,
    opened_at: Reading,
    worker_nodes: Vec<Node>,
    pools: BTreeMap<Node, Mempool>,
    ports: Vec<Started>,
    bridge: Option<Arc<Bridge>>,
    uses_timers: bool,
}

struct Started {
    node: Node,
    rx: Vec<Rx>,
    tx: Tx,
    pool: Mempool,
    watched: Arc<Watched>,
}

impl Devices {
    /// Works once in a process. Moves every thread, and those started later, off the workers' CPUs.
    pub fn open(plan: &Plan) -> Result<Self, Error> {
        for port in &plan.ports {
            if let Some((cause, remedy)) = port.devargs().refusal() {
                return Err(Error::on_port(port, format!("{cause}; {remedy}")));
            }
        }
        let opened_at = Reading::take();
        let cores = Cores::choose(&plan.cores)?;
        let arguments = plan.eal_arguments(&cores)?;
        tracing::debug!("EAL arguments: {}", arguments.join(" "));
        cores.confine_threads();
        let eal = Eal::init(&arguments).map_err(|error| memory_error(plan, error))?;
        let mut devices = Self {
            eal,
            plan: plan.clone(),
            opened_at,
            worker_nodes: cores
                .workers
                .into_iter()
                .map(|cpu| Host::at("/").node_of_cpu(cpu))
                .collect(),
            pools: BTreeMap::new(),
            ports: Vec::new(),
            bridge: None,
            uses_timers: false,
        };
        // No port starts until all have been found.
        let find = |port| Probed::find(plan, port).map_err(|cause| Error::on_port(port, cause));
        let probed: Vec<_> = plan.ports.iter().map(find).collect::<Result<_, _>>()?;
        devices.uses_timers = probed.iter().any(Probed::uses_timers);
        let pools = probed.iter().map(|probed| devices.pool(probed.node()));
        let pools: Vec<_> = pools.collect::<Result<_, _>>()?;
        for ((port, probed), pool) in plan.ports.iter().zip(probed).zip(pools) {
            let node = probed.node();
            let started = probed.start(plan, port, pool);
            let started = started.map_err(|cause| Error::on_port(port, cause))?;
            devices.ports.push(Started {
                node,
                rx: started.rx,
                tx: started.tx,
                pool,
                watched: Watched::new(&port.name, started.instruments)?,
            });
        }
        // Receive rings were filled through this thread's cache, which no worker can draw on.
        devices.pools.values().for_each(Mempool::flush_cache);
        Ok(devices)
    }

    /// Each node's pool is of full size, since its ports alone may fill every queue.
    fn pool(&mut self, node: Node) -> Result<Mempool, Error> {
        let node = node
            .or(self.worker_nodes[0])
            .filter(|_| self.plan.uses_hugepages());
        Ok(match self.pools.entry(node) {
            Entry::Occupied(pool) => *pool.get(),
            Entry::Vacant(slot) => {
                let pool = match self.plan.has_private_pool() {
                    true => Mempool::private(self.plan.pool(node)),
                    false => Mempool::new(self.plan.pool(node)),
                };
                *slot.insert(pool.map_err(|error| memory_error(&self.plan, error))?)
            }
        })
    }

    /// Waits for a physical port's link, and gives its speed.
    pub fn link_speed(&mut self, id: PortId) -> Result<Rate, Error> {
        let port = &self.plan.ports[id.index()];
        let refuse = |cause| Error::on_port(port, format!("{cause}, so give `rate` a figure"));
        if port.devargs().driver() != Driver::Pci {
            return Err(refuse("a virtual device has no link speed"));
        }
        let deadline = Instant::now() + LINK_WAIT;
        loop {
            let status = self.ports[id.index()].watched.status();
            if status.link_up {
                return (status.speed).ok_or_else(|| refuse("its driver reports no link speed"));
            }
            if Instant::now() > deadline {
                return Err(refuse("its link is down and has no speed"));
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Has the program play a port, whose own device is then left unused.
    pub fn stand_in(&mut self, id: PortId, stand_in: impl StandIn + Clone + 'static) {
        let port = &mut self.ports[id.index()];
        port.rx = vec![Rx::StandIn(Box::new(stand_in.clone()), port.pool)];
        port.tx = Tx::StandIn(Box::new(stand_in));
    }

    /// Has the ports with no peer forward through `bridge`.
    pub fn set_bridge(&mut self, bridge: Arc<Bridge>) {
        self.bridge = Some(bridge);
    }

    /// Runs `build`, placing the memory it first touches on the NUMA node of `port`'s worker.
    pub fn near<T>(&self, port: PortId, build: impl FnOnce() -> T) -> T {
        dpdk::preferring_node(self.worker_nodes[self.owners()[port.index()]], build)
    }

    fn owners(&self) -> Vec<usize> {
        let nodes = Vec::from_iter(self.ports.iter().map(|port| port.node));
        placement::owners(&nodes, &self.worker_nodes)
    }

    /// Starts the clock at zero, and the workers. `egresses` are in the plan's order, and the
    /// links in that of its cores.
    ///
    /// # Panics
    ///
    /// Unless there is one egress for each port.
    pub fn launch(
        self,
        egresses: Vec<Egress<Packet>>,
    ) -> Result<(Running, Vec<WorkerLink>), Error> {
        assert_eq!(egresses.len(), self.ports.len());
        let workers = self.worker_nodes.len();
        let owners = self.owners();
        let clock = Clock::start(self.opened_at);

        let (mut parts, mut watched) = (Vec::new(), Vec::new());
        for (index, (port, egress)) in self.ports.into_iter().zip(egresses).enumerate() {
            let peer = self.plan.ports[index].peer;
            let readers = placement::readers(owners[peer.map_or(index, PortId::index)], workers);
            watched.push(port.watched);
            parts.push(PortParts {
                egress,
                tx: port.tx,
                owner: owners[index],
                rx: readers.zip(port.rx).collect(),
                peer,
            });
        }
        let (workers, links): (Vec<_>, _) = assemble(parts, workers).into_iter().unzip();
        let monitor = Monitor::new(clock, watched);
        let pools = self.pools.into_values().collect();
        let never_returned = self.plan.never_returned();
        let mut running = Running::new(monitor, pools, never_returned, owners, self.uses_timers);
        for mut worker in workers {
            if let Some(bridge) = &self.bridge {
                worker.join_bridge(Arc::clone(bridge));
            }
            for (id, port) in (0..).map(PortId).zip(&self.plan.ports) {
                worker.set_receive_depth(id, port.receive_depth());
            }
            running.spawn(&self.eal, worker, clock, self.plan.idle_sleep)?;
        }
        Ok((running, links))
    }
}

fn memory_error(plan: &Plan, error: dpdk::Error) -> Error {
    let (buffers, megabytes) = (plan.buffers, plan.megabytes());
    if plan.uses_hugepages() {
        Error::new(format!(
            "{error}. {buffers} buffers take {megabytes} MiB of hugepages on each NUMA node with \
             a port; `shiftplane doctor` checks for them"
        ))
    } else {
        Error::new(error)
    }
}
