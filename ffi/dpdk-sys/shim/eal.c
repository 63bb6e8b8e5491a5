#define _GNU_SOURCE
#include "shim.h"

#include <stdio.h>

#include <rte_cycles.h>
#include <rte_log.h>

int shim_errno(void)
{
	return rte_errno;
}

uint64_t shim_cycles(void)
{
	return rte_rdtsc();
}

int shim_launch(int (*job)(void *), void *argument, unsigned lcore)
{
	if (!rte_lcore_is_enabled(lcore) || lcore == rte_get_main_lcore())
		return -EINVAL;
	return rte_eal_remote_launch(job, argument, lcore);
}

static void (*log_sink)(const char *text, size_t len);

static ssize_t write_log(void *cookie __rte_unused, const char *text, size_t len)
{
	log_sink(text, len);
	return len;
}

int shim_redirect_log(void (*sink)(const char *text, size_t len))
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});

	if (stream == NULL)
		return -errno;
	log_sink = sink;
	return rte_openlog_stream(stream);
}
