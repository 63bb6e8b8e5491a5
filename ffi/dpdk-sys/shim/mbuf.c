#include "shim.h"

#include <sys/mman.h>

#include <rte_mbuf_pool_ops.h>

/* Fills a pool from the process's own memory, which the kernel may back with huge pages. */
static int populate_privately(struct rte_mempool *pool)
{
	const size_t each = (size_t)pool->header_size + pool->elt_size + pool->trailer_size;
	const size_t bytes = RTE_ALIGN_CEIL(each * (pool->size + 1), RTE_PGSIZE_2M);
	char *start = mmap(NULL, bytes + RTE_PGSIZE_2M, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (start == MAP_FAILED)
		return -errno;
	start = RTE_PTR_ALIGN_CEIL(start, RTE_PGSIZE_2M);
	/* A refusal costs only speed. */
	madvise(start, bytes, MADV_HUGEPAGE);
	return rte_mempool_populate_iova(pool, start, RTE_BAD_IOVA, bytes, NULL, NULL);
}

struct rte_mempool *shim_pool_create(const char *name, uint32_t buffers, uint32_t cache,
				     uint16_t frame_room, int node, bool dma, bool private)
{
	struct rte_pktmbuf_pool_private layout = {
		.mbuf_data_room_size = RTE_PKTMBUF_HEADROOM + frame_room,
	};
	/*
	 * A buffer for DMA may not straddle pages. On 4 KiB pages that rule would double the
	 * memory and put every header in the same cache sets.
	 */
	struct rte_mempool *pool = rte_mempool_create_empty(
		name, buffers, sizeof(struct rte_mbuf) + layout.mbuf_data_room_size, cache,
		sizeof(layout), node, dma ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	int status;

	if (pool == NULL)
		return NULL;
	status = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
	if (status == 0) {
		rte_pktmbuf_pool_init(pool, &layout);
		status = private ? populate_privately(pool) : rte_mempool_populate_default(pool);
	}
	if (status < 0) {
		rte_mempool_free(pool);
		rte_errno = -status;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

void shim_pool_flush_cache(struct rte_mempool *pool)
{
	rte_mempool_cache_flush(NULL, pool);
}

struct rte_mbuf *shim_mbuf_from_bytes(struct rte_mempool *pool, const uint8_t *bytes, uint16_t len)
{
	struct rte_mbuf *mbuf = rte_pktmbuf_alloc(pool);
	char *data = mbuf == NULL ? NULL : rte_pktmbuf_append(mbuf, len);

	if (data == NULL) {
		rte_pktmbuf_free(mbuf);
		return NULL;
	}
	memcpy(data, bytes, len);
	return mbuf;
}

struct rte_mbuf *shim_mbuf_copy(const struct rte_mbuf *mbuf)
{
	return rte_pktmbuf_copy(mbuf, mbuf->pool, 0, UINT32_MAX);
}

bool shim_mbuf_prepend(struct rte_mbuf *mbuf, uint16_t len)
{
	return rte_pktmbuf_prepend(mbuf, len) != NULL;
}

bool shim_mbuf_trim_front(struct rte_mbuf *mbuf, uint16_t len)
{
	return rte_pktmbuf_adj(mbuf, len) != NULL;
}

void shim_mbuf_free_bulk(struct rte_mbuf **mbufs, uint32_t count)
{
	rte_pktmbuf_free_bulk(mbufs, count);
}

bool shim_mbuf_join(struct rte_mbuf *mbuf)
{
	return rte_pktmbuf_linearize(mbuf) == 0;
}

void shim_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}
