//! Starts DPDK and the ports, then hands them to workers.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dpdk::{Eal, Mempool, PortSetup};
use shiftplane_sched::Rate;
use shiftplane_switch::{
    BURST, Bridge, Burst, Egress, PortId, PortParts, RxQueue, WorkerLink, assemble,
};

use crate::clock::{Clock, Reading};
use crate::cores::Cores;
use crate::devargs::Driver;
use crate::host::Host;
use crate::kernel_queues::KernelQueues;
use crate::monitor::Watched;
use crate::packet::{Rx, Tx};
use crate::placement::{self, Node};
use crate::plan::{RX_DESCRIPTORS, TX_DESCRIPTORS};
use crate::probe::{Probed, probe};
use crate::{Error, Monitor, Packet, Plan, PortPlan, Running};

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
}

struct Started {
    node: Node,
    rx: Vec<Rx>,
    tx: Tx,
    watched: Watched,
}

impl Devices {
    /// Works once in a process. Moves every thread, and those started later, off the workers' CPUs.
    pub fn open(plan: &Plan) -> Result<Self, Error> {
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
        };
        // No port starts until all have been found.
        let probed = plan.ports.iter().map(|port| probe(plan, port));
        let probed: Vec<_> = probed.collect::<Result<_, _>>()?;
        let pools = probed.iter().map(|probed| devices.pool(probed.node));
        let pools: Vec<_> = pools.collect::<Result<_, _>>()?;
        for ((port, probed), pool) in plan.ports.iter().zip(probed).zip(pools) {
            devices.ports.push(Self::start(port, probed, pool)?);
        }
        Ok(devices)
    }

    fn start(port: &PortPlan, probed: Probed, pool: Mempool) -> Result<Started, Error> {
        let devargs = port.devargs();
        let setup = PortSetup {
            pool,
            rx_queues: probed.rx_queues,
            rx_descriptors: RX_DESCRIPTORS,
            tx_descriptors: TX_DESCRIPTORS,
            max_frame: port.max_frame.0,
        };
        let (started, queues) = KernelQueues::opened_by(|| probed.device.start(setup));
        let (control, rx, tx) = started.map_err(|error| Error::on_port(port, error))?;
        let by_dma = devargs.uses_dma();
        Ok(Started {
            node: probed.node,
            rx: rx.into_iter().map(|queue| Rx { queue, by_dma }).collect(),
            tx: Tx(tx),
            watched: Watched::new(control, devargs, probed.sockets, queues),
        })
    }

    /// Each node's pool is of full size, since its ports alone may fill every queue.
    fn pool(&mut self, node: Node) -> Result<Mempool, Error> {
        let node = node
            .or(self.worker_nodes[0])
            .filter(|_| self.plan.uses_hugepages());
        Ok(match self.pools.entry(node) {
            Entry::Occupied(pool) => *pool.get(),
            Entry::Vacant(slot) => {
                let pool = Mempool::new(self.plan.pool(node));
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
        mut self,
        egresses: Vec<Egress<Packet>>,
    ) -> Result<(Running, Vec<WorkerLink>), Error> {
        assert_eq!(egresses.len(), self.ports.len());
        let workers = self.worker_nodes.len();
        let owners = self.owners();
        let clock = Clock::start(self.opened_at);
        self.discard_early_frames();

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
        monitor.keep_memif_clients_connected()?;
        let mut running = Running::new(monitor, self.pools.into_values().collect(), owners);
        for mut worker in workers {
            if let Some(bridge) = &self.bridge {
                worker.join_bridge(Arc::clone(bridge));
            }
            running.spawn(&self.eal, worker, clock, self.plan.idle_sleep)?;
        }
        Ok((running, links))
    }

    /// af_packet's ring fills from every interface until the driver binds it to one.
    fn discard_early_frames(&mut self) {
        const MOST_BURSTS: usize = 1024;
        let ports = self.plan.ports.iter().zip(&mut self.ports);
        for (_, port) in ports.filter(|(port, _)| port.devargs().driver() == Driver::AfPacket) {
            for rx in &mut port.rx {
                for _ in 0..MOST_BURSTS {
                    let mut burst = Burst::new();
                    rx.receive(&mut burst);
                    if burst.len() < BURST {
                        break;
                    }
                }
            }
            port.watched.take_kernel_drops();
        }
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
