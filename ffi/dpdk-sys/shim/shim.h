/* Functions that return int give a negative errno on failure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_alarm.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_launch.h>
#include <rte_mbuf.h>

/* Offsets, because releases move these fields in and out of anonymous unions. */
enum {
	SHIM_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	SHIM_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	SHIM_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	SHIM_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	SHIM_MBUF_HEADROOM = RTE_PKTMBUF_HEADROOM,
	SHIM_MBUF_SIZE = sizeof(struct rte_mbuf),
};

struct shim_port_limits {
	uint16_t rx_queues;
	bool rss;
	/* The longest frame that it owns up to, without its FCS. */
	uint32_t max_frame;
	uint16_t max_mtu;
};

/* What differs from driver to driver. */
struct shim_port_tuning {
	uint16_t mtu;
	/* Whether the MTU takes a call of its own. */
	bool set_mtu;
	/* Whether a frame may be received into several buffers. */
	bool scatter;
	/* Whether a frame to send may be in several buffers. */
	bool chains;
	/* Whether the NIC reports on every frame sent, and not on batches. */
	bool report_each_frame;
};

struct shim_port_setup {
	struct rte_mempool *pool;
	uint16_t rx_queues;
	uint16_t rx_descriptors;
	uint16_t tx_descriptors;
	/* Whether every frame that it sends will come from `pool`. */
	bool only_pool;
	struct shim_port_tuning tuning;
};

/* What a device's transmit queue was given. */
struct shim_tx_ring {
	uint16_t descriptors;
	bool fast_free;
};

enum shim_health { SHIM_HEALTHY, SHIM_RECOVERING, SHIM_RESET, SHIM_REMOVED };

struct shim_link {
	bool up;
	/* Zero when unknown. */
	uint32_t megabits;
};

struct shim_port_counters {
	uint64_t rx_missed;
	uint64_t rx_errors;
	uint64_t rx_no_buffer;
	uint64_t tx_errors;
	uint64_t pause_frames;
};

int shim_errno(void);
uint64_t shim_cycles(void);
int shim_launch(int (*job)(void *), void *argument, unsigned lcore);
int shim_redirect_log(void (*sink)(const char *text, size_t len));
/* False if the driver is not loaded as a library of its own. */
bool shim_guard_memif(void (*wait_for_bursts)(void));
/* Does nothing off the main lcore. */
void shim_run_timers(void);

struct rte_mempool *shim_pool_create(const char *name, uint32_t buffers, uint32_t cache,
				     uint16_t frame_room, int node, bool dma, bool private);
void shim_pool_flush_cache(struct rte_mempool *pool);
struct rte_mbuf *shim_mbuf_from_bytes(struct rte_mempool *pool, const uint8_t *bytes, uint16_t len);
struct rte_mbuf *shim_mbuf_copy(const struct rte_mbuf *mbuf);
bool shim_mbuf_prepend(struct rte_mbuf *mbuf, uint16_t len);
bool shim_mbuf_trim_front(struct rte_mbuf *mbuf, uint16_t len);
bool shim_mbuf_join(struct rte_mbuf *mbuf);
void shim_mbuf_free(struct rte_mbuf *mbuf);
void shim_mbuf_free_bulk(struct rte_mbuf **mbufs, uint32_t count);

/* Finds the first port of a device, whose own name may differ from the port's. */
int shim_port_find(const char *device, uint16_t *port);
/* Null on failure. */
const char *shim_port_driver(uint16_t port);
int shim_port_limits(uint16_t port, struct shim_port_limits *limits);
int shim_port_configure(uint16_t port, const struct shim_port_setup *setup,
			struct shim_tx_ring *tx);
int shim_port_stop_pausing(uint16_t port);
int shim_port_follow_events(uint16_t port);
enum shim_health shim_port_health(uint16_t port);
int shim_port_link(uint16_t port, struct shim_link *link);
int shim_port_counters(uint16_t port, struct shim_port_counters *counters);
uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t room);
uint16_t shim_tx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count);
/* 1 if the device has yet to send that descriptor, and 0 if it has sent it. */
int shim_tx_pending(uint16_t port, uint16_t offset);
