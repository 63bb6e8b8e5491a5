/*
 * The memif driver mishandles a peer that dies or freezes, on DPDK's interrupt thread, and has no
 * callback. So the program has its own versions of three calls, which the driver's calls resolve to.
 * On every other thread they are the plain system calls.
 */
#include "shim.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))

/* Set only on the guarded thread. */
static _Thread_local void (*before_unmap)(void);

void shim_guard_memif_on_this_thread(void (*before_each_unmap)(void))
{
	before_unmap = before_each_unmap;
}

static bool is_guarded_channel(int fd)
{
	int type;
	socklen_t len = sizeof(type);

	return before_unmap != NULL && getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &len) == 0 &&
	       type == SOCK_SEQPACKET;
}

/* The driver unmaps the shared rings without waiting for a burst that is still reading them. */
EXPORTED int munmap(void *address, size_t len)
{
	if (before_unmap != NULL)
		before_unmap();
	return syscall(SYS_munmap, address, len);
}

/* A client would wait for ever on a frozen server's full backlog, and all control calls behind it. */
EXPORTED int connect(int fd, const struct sockaddr *to, socklen_t len)
{
	const struct timeval patience = {.tv_usec = 10000};

	if (is_guarded_channel(fd) &&
	    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) != 0)
		return -1;
	return syscall(SYS_connect, fd, to, len);
}

/*
 * If its greeting fails, a server closes the socket but still polls it, and DPDK aborts. So a message
 * to a peer that has gone counts as sent. The driver then reads the end of the file, and cleans up.
 */
EXPORTED ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
	ssize_t sent = syscall(SYS_sendmsg, fd, message, flags);

	if (sent >= 0 || (errno != EPIPE && errno != ECONNRESET) || !is_guarded_channel(fd))
		return sent;
	sent = 0;
	for (size_t part = 0; part < message->msg_iovlen; part++)
		sent += message->msg_iov[part].iov_len;
	return sent;
}
