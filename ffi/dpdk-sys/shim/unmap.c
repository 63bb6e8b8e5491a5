/*
 * When a memif peer goes away, DPDK's interrupt thread unmaps the shared rings without waiting for
 * a burst that is still reading them, and it has no callback. So the program has its own munmap,
 * which the driver's call resolves to. On every other thread it is the plain system call.
 */
#define _GNU_SOURCE
#include "shim.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static _Thread_local void (*before_unmap)(void);

void shim_before_unmap_on_this_thread(void (*hook)(void))
{
	before_unmap = hook;
}

__attribute__((visibility("default"))) int munmap(void *address, size_t len)
{
	if (before_unmap != NULL)
		before_unmap();
	return syscall(SYS_munmap, address, len);
}
