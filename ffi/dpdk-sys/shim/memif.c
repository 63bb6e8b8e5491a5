/*
 * The memif driver mishandles a peer that dies or freezes, on DPDK's interrupt thread, and has no
 * callback. So four of its imports are pointed at the wrappers here. Only the driver's own table of
 * imports changes, and only once a memif port is opened.
 */
#define _GNU_SOURCE
#include "shim.h"

#include <errno.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

static void (*wait_for_bursts)(void);

/* On a disconnect the driver closes its eventfds, to which a running burst may still write. */
static int guarded_close(int fd)
{
	wait_for_bursts();
	return close(fd);
}

/* It then unmaps the rings that such a burst reads. */
static int guarded_munmap(void *address, size_t len)
{
	wait_for_bursts();
	return munmap(address, len);
}

/* A client would wait for ever on a frozen server's full backlog, and all control calls behind it. */
static int guarded_connect(int fd, const struct sockaddr *to, socklen_t len)
{
	const struct timeval patience = {.tv_usec = 10000};

	if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) != 0)
		return -1;
	return connect(fd, to, len);
}

/*
 * If its greeting fails, a server closes the socket but still polls it, and DPDK aborts. So a message
 * to a peer that has gone counts as sent. The driver then reads the end of the file, and cleans up.
 */
static ssize_t guarded_sendmsg(int fd, const struct msghdr *message, int flags)
{
	ssize_t sent = sendmsg(fd, message, flags | MSG_NOSIGNAL);

	if (sent >= 0 || (errno != EPIPE && errno != ECONNRESET))
		return sent;
	sent = 0;
	for (size_t part = 0; part < message->msg_iovlen; part++)
		sent += message->msg_iov[part].iov_len;
	return sent;
}

static const struct {
	const char *name;
	void *wrapper;
} guards[] = {
	{"close", guarded_close},
	{"munmap", guarded_munmap},
	{"connect", guarded_connect},
	{"sendmsg", guarded_sendmsg},
};

static const ElfW(Phdr) *segment(const struct dl_phdr_info *library, ElfW(Word) type)
{
	for (int index = 0; index < library->dlpi_phnum; index++) {
		if (library->dlpi_phdr[index].p_type == type)
			return &library->dlpi_phdr[index];
	}
	return NULL;
}

/* Zero if the library has no such entry. */
static uintptr_t dynamic_value(const struct dl_phdr_info *library, ElfW(Sxword) tag)
{
	const ElfW(Dyn) *entry = (void *)(library->dlpi_addr + segment(library, PT_DYNAMIC)->p_vaddr);

	while (entry->d_tag != DT_NULL && entry->d_tag != tag)
		entry++;
	return entry->d_tag == tag ? entry->d_un.d_val : 0;
}

/* Some loaders have added the library's base already. */
static const void *dynamic_table(const struct dl_phdr_info *library, ElfW(Sxword) tag)
{
	uintptr_t address = dynamic_value(library, tag);

	return (void *)(address < library->dlpi_addr ? address + library->dlpi_addr : address);
}

static bool redirect(const struct dl_phdr_info *library, ElfW(Addr) offset, void *wrapper)
{
	const ElfW(Phdr) *sealed = segment(library, PT_GNU_RELRO);
	const uintptr_t size = getpagesize();
	void *page = (void *)RTE_ALIGN_FLOOR(library->dlpi_addr + offset, size);
	bool is_sealed = sealed != NULL && offset >= sealed->p_vaddr &&
			 offset < RTE_ALIGN_FLOOR(sealed->p_vaddr + sealed->p_memsz, size);

	if (is_sealed && mprotect(page, size, PROT_READ | PROT_WRITE) != 0)
		return false;
	__atomic_store_n((void **)(library->dlpi_addr + offset), wrapper, __ATOMIC_RELEASE);
	return !is_sealed || mprotect(page, size, PROT_READ) == 0;
}

/* Gives a bit for each guard that it put in place. */
static int guard_imports(const struct dl_phdr_info *library, int table_tag, int size_tag)
{
	const ElfW(Rela) *imports = dynamic_table(library, table_tag);
	const ElfW(Sym) *symbols = dynamic_table(library, DT_SYMTAB);
	const char *names = dynamic_table(library, DT_STRTAB);
	size_t count = dynamic_value(library, size_tag) / sizeof(*imports);
	int placed = 0;

	for (size_t index = 0; index < count; index++) {
		const char *name = names + symbols[ELF64_R_SYM(imports[index].r_info)].st_name;

		for (size_t guard = 0; guard < RTE_DIM(guards); guard++) {
			if (strcmp(name, guards[guard].name) == 0 &&
			    redirect(library, imports[index].r_offset, guards[guard].wrapper))
				placed |= 1 << guard;
		}
	}
	return placed;
}

static int guard_if_memif(struct dl_phdr_info *library, size_t size __rte_unused,
			  void *nothing __rte_unused)
{
	if (strstr(library->dlpi_name, "librte_net_memif.so") == NULL)
		return 0;
	return guard_imports(library, DT_JMPREL, DT_PLTRELSZ) |
	       guard_imports(library, DT_RELA, DT_RELASZ);
}

bool shim_guard_memif(void (*wait)(void))
{
	wait_for_bursts = wait;
	return dl_iterate_phdr(guard_if_memif, NULL) == (1 << RTE_DIM(guards)) - 1;
}
