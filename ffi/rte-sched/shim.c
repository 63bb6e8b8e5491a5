#define ALLOW_EXPERIMENTAL_API
#include <rte_sched.h>

#define QUEUE_CLASS RTE_SCHED_TRAFFIC_CLASS_BE
/* As in DPDK's sample profile. Deep enough that the bucket never holds a conforming pipe back. */
#define BUCKET_BYTES 1000000
#define PERIOD_MS 10
/* The library cannot express a pipe below a ten-millionth of its port. */
#define LEAST_SHARE 5000000
/* A pipe's memory besides its queues, rounded up from the 2,178 bytes of DPDK 22.11. */
#define PIPE_BYTES 2304

/* The library works out a subport's size in 32 bits, unchecked. */
static uint32_t pipes_per_subport(uint32_t pipes, uint16_t queue_size)
{
	uint64_t pipe_bytes = PIPE_BYTES + RTE_SCHED_BE_QUEUES_PER_PIPE * sizeof(void *) * queue_size;

	while (pipes * pipe_bytes > UINT32_MAX)
		pipes /= 2;
	return pipes;
}

/*
 * Set up for speed: the fewest subports, only the one traffic class that cannot be switched off, and
 * no congestion management or oversubscription. Rates are in bytes a second.
 */
struct rte_sched_port *peer_create(uint64_t rate, uint16_t queue_size, const uint64_t *plans,
				   uint32_t plan_count, const uint32_t *plan_of_pipe, uint32_t pipes)
{
	uint32_t each = pipes_per_subport(pipes, queue_size);
	struct rte_sched_pipe_params pipe_profiles[plan_count];
	struct rte_sched_subport_profile_params subport_profile = {
		.tb_rate = rate,
		.tb_size = BUCKET_BYTES,
		.tc_period = PERIOD_MS,
	};
	struct rte_sched_port_params port_params = {
		.name = "peer",
		.rate = rate,
		.mtu = 1522,
		.frame_overhead = RTE_SCHED_FRAME_OVERHEAD_DEFAULT,
		.n_subports_per_port = pipes / each,
		.subport_profiles = &subport_profile,
		.n_subport_profiles = 1,
		.n_max_subport_profiles = 1,
		.n_pipes_per_subport = each,
	};
	struct rte_sched_subport_params subport = {
		.n_pipes_per_subport_enabled = each,
		.qsize[QUEUE_CLASS] = queue_size,
		.pipe_profiles = pipe_profiles,
		.n_pipe_profiles = plan_count,
		.n_max_pipe_profiles = plan_count,
	};
	struct rte_sched_port *port;
	int status = 0;

	for (int class = 0; class < RTE_SCHED_TRAFFIC_CLASSES_PER_PIPE; class++)
		subport_profile.tc_rate[class] = rate;
	for (uint32_t plan = 0; plan < plan_count; plan++) {
		uint64_t pipe_rate = RTE_MAX(plans[plan], rate / LEAST_SHARE);

		pipe_profiles[plan] = (struct rte_sched_pipe_params){
			.tb_rate = pipe_rate,
			.tb_size = BUCKET_BYTES,
			.tc_rate[QUEUE_CLASS] = pipe_rate,
			/* The class's allowance is no tighter than the bucket. */
			.tc_period = PERIOD_MS + BUCKET_BYTES * UINT64_C(1000) / pipe_rate,
			.tc_ov_weight = 1,
			.wrr_weights = { 1, 1, 1, 1 },
		};
	}
	port = rte_sched_port_config(&port_params);
	if (port == NULL)
		return NULL;
	/* A call that fails frees the port. */
	for (uint32_t id = 0; id < pipes / each && status == 0; id++) {
		status = rte_sched_subport_config(port, id, &subport, 0);
		if (status == 0)
			status = rte_sched_subport_tc_ov_config(port, id, false);
	}
	for (uint32_t pipe = 0; pipe < pipes && status == 0; pipe++)
		status = rte_sched_pipe_config(port, pipe / each, pipe % each, plan_of_pipe[pipe]);
	return status == 0 ? port : NULL;
}

int peer_enqueue(struct rte_sched_port *port, struct rte_mbuf **mbufs, const uint32_t *pipes,
		 uint32_t pipe_mask, uint32_t count)
{
	/* What rte_sched_port_pkt_write() stores, without a call into the library for each packet. */
	for (uint32_t i = 0; i < count; i++)
		rte_mbuf_sched_set(mbufs[i],
				   (pipes[i] & pipe_mask) * RTE_SCHED_QUEUES_PER_PIPE + QUEUE_CLASS,
				   QUEUE_CLASS, RTE_COLOR_GREEN);
	return rte_sched_port_enqueue(port, mbufs, count);
}
