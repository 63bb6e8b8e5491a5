/* What drivers report of a device's health. The callbacks run on DPDK's interrupt thread. */
#define ALLOW_EXPERIMENTAL_API
#include "shim.h"

#include <stdatomic.h>

#include <rte_timer.h>

static atomic_int health[RTE_MAX_ETHPORTS];

static const struct {
	enum rte_eth_event_type event;
	enum shim_health health;
} meanings[] = {
	{RTE_ETH_EVENT_INTR_RESET, SHIM_RESET},
	{RTE_ETH_EVENT_INTR_RMV, SHIM_REMOVED},
	{RTE_ETH_EVENT_ERR_RECOVERING, SHIM_RECOVERING},
	{RTE_ETH_EVENT_RECOVERY_SUCCESS, SHIM_HEALTHY},
	{RTE_ETH_EVENT_RECOVERY_FAILED, SHIM_RESET},
};

static int on_port_event(uint16_t port, enum rte_eth_event_type event __rte_unused, void *meaning,
			 void *unused __rte_unused)
{
	/* Only a recovery ends. */
	if (health[port] <= SHIM_RECOVERING)
		health[port] = (intptr_t)meaning;
	return 0;
}

/* vfio asks for the device back when it is unbound or unplugged. */
static void on_bus_event(const char *name __rte_unused, enum rte_dev_event_type event, void *port)
{
	if (event == RTE_DEV_EVENT_REMOVE)
		health[(uintptr_t)port] = SHIM_REMOVED;
}

int shim_port_follow_events(uint16_t port)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);

	health[port] = SHIM_HEALTHY;
	for (size_t index = 0; status == 0 && index < RTE_DIM(meanings); index++)
		status = rte_eth_dev_callback_register(port, meanings[index].event, on_port_event,
						       (void *)(intptr_t)meanings[index].health);
	if (status == 0)
		status = rte_dev_event_callback_register(rte_dev_name(info.device), on_bus_event,
							 (void *)(uintptr_t)port);
	return status == -EEXIST ? 0 : status;
}

enum shim_health shim_port_health(uint16_t port)
{
	return health[port];
}

void shim_run_timers(void)
{
	if (rte_lcore_id() == rte_get_main_lcore())
		rte_timer_manage();
}
