#include "shim.h"

#include <stdlib.h>

#define RSS_FIELDS (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP)
#define STANDARD_FRAME (RTE_ETHER_MTU + RTE_ETHER_HDR_LEN + 2 * RTE_VLAN_HLEN)

int shim_port_find(const char *device, uint16_t *port)
{
	struct rte_eth_dev_info info;

	RTE_ETH_FOREACH_DEV(*port) {
		if (rte_eth_dev_info_get(*port, &info) == 0 &&
		    strcmp(rte_dev_name(info.device), device) == 0)
			return 0;
	}
	return -ENODEV;
}

const char *shim_port_driver(uint16_t port)
{
	struct rte_eth_dev_info info;

	return rte_eth_dev_info_get(port, &info) == 0 ? info.driver_name : NULL;
}

int shim_port_limits(uint16_t port, struct shim_port_limits *limits)
{
	const uint32_t framing = RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN;
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);

	if (status == 0) {
		limits->rx_queues = info.max_rx_queues;
		limits->rss = (info.flow_type_rss_offloads & RSS_FIELDS) != 0;
		limits->max_frame = RTE_MAX((uint32_t)STANDARD_FRAME,
					    info.max_rx_pktlen - RTE_ETHER_CRC_LEN);
		limits->max_mtu = RTE_MIN((uint32_t)info.max_mtu, info.max_rx_pktlen - framing);
	}
	return status;
}

/* Takes what helps and the device has. Nothing that would alter a frame is asked for. */
static void choose_offloads(const struct rte_eth_dev_info *info,
			    const struct shim_port_setup *setup, struct rte_eth_conf *conf)
{
	if (setup->tuning.scatter)
		conf->rxmode.offloads = info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
	if (setup->tuning.chains) {
		conf->txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	} else if (setup->only_pool) {
		/* Also needs frames to be unshared, and ours are only ever copied. */
		conf->txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
	}
	if (setup->rx_queues > 1 && (info->flow_type_rss_offloads & RSS_FIELDS) != 0) {
		conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf->rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads & RSS_FIELDS;
	}
}

static int set_up_queues(uint16_t port, const struct shim_port_setup *setup,
			 struct rte_eth_txconf tx_conf, uint16_t *tx_ring)
{
	int node = rte_eth_dev_socket_id(port);
	uint16_t rx_ring = setup->rx_descriptors;
	int status = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_ring, tx_ring);

	for (uint16_t queue = 0; status == 0 && queue < setup->rx_queues; queue++)
		status = rte_eth_rx_queue_setup(port, queue, rx_ring, node, NULL, setup->pool);
	if (setup->tuning.report_each_frame)
		tx_conf.tx_rs_thresh = 1;
	if (status == 0)
		status = rte_eth_tx_queue_setup(port, 0, *tx_ring, node, &tx_conf);
	return status;
}

int shim_port_configure(uint16_t port, const struct shim_port_setup *setup,
			struct shim_tx_ring *tx)
{
	struct rte_eth_conf conf = {0};
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);

	if (status != 0)
		return status;
	conf.rxmode.mtu = setup->tuning.mtu;
	conf.intr_conf.rmv = (*info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
	choose_offloads(&info, setup, &conf);
	*tx = (struct shim_tx_ring){
		.descriptors = setup->tx_descriptors,
		.fast_free = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE,
	};
	status = rte_eth_dev_configure(port, setup->rx_queues, 1, &conf);
	if (status == 0 && setup->tuning.set_mtu)
		status = rte_eth_dev_set_mtu(port, setup->tuning.mtu);
	if (status == 0)
		status = set_up_queues(port, setup, info.default_txconf, &tx->descriptors);
	return status;
}

/* Sets it whatever is read, since some drivers read what was negotiated: nothing, with no link. */
int shim_port_stop_pausing(uint16_t port)
{
	struct rte_eth_fc_conf conf;
	int status = rte_eth_dev_flow_ctrl_get(port, &conf);

	conf.mode = RTE_ETH_FC_NONE;
	return status != 0 ? status : rte_eth_dev_flow_ctrl_set(port, &conf);
}

int shim_port_link(uint16_t port, struct shim_link *link)
{
	struct rte_eth_link state;
	int status = rte_eth_link_get_nowait(port, &state);

	if (status == 0) {
		link->up = state.link_status == RTE_ETH_LINK_UP;
		link->megabits = state.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : state.link_speed;
	}
	return status;
}

/* Each driver has its own name for the count, and some have none. */
static uint64_t pause_frames(uint16_t port)
{
	static const char *const names[] = {
		"rx_xoff_packets", "rx_flow_control_xoff_packets", "rx_pause_frames",
		"rx_pause_packets", "rx_pause",
	};
	int count = rte_eth_xstats_get_names(port, NULL, 0);
	struct rte_eth_xstat_name *known = count > 0 ? calloc(count, sizeof(*known)) : NULL;
	uint64_t frames = 0;

	if (known != NULL && rte_eth_xstats_get_names(port, known, count) == count) {
		for (uint64_t id = 0; frames == 0 && id < (uint64_t)count; id++) {
			for (size_t name = 0; name < RTE_DIM(names); name++) {
				if (strcmp(known[id].name, names[name]) == 0)
					rte_eth_xstats_get_by_id(port, &id, &frames, 1);
			}
		}
	}
	free(known);
	return frames;
}

int shim_port_counters(uint16_t port, struct shim_port_counters *counters)
{
	struct rte_eth_stats stats;
	int status = rte_eth_stats_get(port, &stats);

	if (status == 0) {
		counters->rx_missed = stats.imissed;
		counters->rx_errors = stats.ierrors;
		counters->rx_no_buffer = stats.rx_nombuf;
		counters->tx_errors = stats.oerrors;
		counters->pause_frames = pause_frames(port);
	}
	return status;
}

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t room)
{
	return rte_eth_rx_burst(port, queue, mbufs, room);
}

uint16_t shim_tx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, 0, mbufs, count);
}

int shim_tx_pending(uint16_t port, uint16_t offset)
{
	int status = rte_eth_tx_descriptor_status(port, 0, offset);

	return status < 0 ? status : status == RTE_ETH_TX_DESC_FULL;
}
