/* What libfuse 3.14 does not do, done on the kernel's own messages. */
#include "base/log.h"
#include "cache/ring.h"
#include "daemon/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Newer than some kernel headers. */
#define WIRE_INIT_EXT (UINT32_C(1) << 30)
#define WIRE_ALLOW_MMAP (UINT32_C(1) << 4) /* in the second word of flags */
#define WIRE_TMPFILE 51

/* The second word of flags, in the request and in the reply. */
#define INIT_IN_FLAGS2 16
#define INIT_OUT_FLAGS2 32

/* The request that this thread is processing. */
static _Thread_local const struct fuse_in_header *current;

static bool offers_mmap(const struct fuse_in_header *init)
{
    const struct fuse_init_in *body = (const void *)(init + 1);
    uint32_t flags2 = 0;
    if ((body->flags & WIRE_INIT_EXT) &&
        init->len >= sizeof(*init) + INIT_IN_FLAGS2 + sizeof(flags2))
        memcpy(&flags2, (const char *)body + INIT_IN_FLAGS2, sizeof(flags2));
    return (flags2 & WIRE_ALLOW_MMAP) != 0;
}

#ifndef FUSE_CAP_DIRECT_IO_ALLOW_MMAP
/* Without this flag in the reply to INIT, a shared mapping of a direct file fails with ENODEV. */
static ssize_t write_reply(int fd, struct iovec *parts, int count, void *daemon)
{
    (void)daemon;
    if (current && current->opcode == FUSE_INIT && offers_mmap(current) && count == 2 &&
        parts[1].iov_len >= INIT_OUT_FLAGS2 + sizeof(uint32_t)) {
        struct fuse_init_out *reply = parts[1].iov_base;
        reply->flags |= WIRE_INIT_EXT;
        ((uint32_t *)parts[1].iov_base)[INIT_OUT_FLAGS2 / sizeof(uint32_t)] |= WIRE_ALLOW_MMAP;
    }
    return writev(fd, parts, count);
}

static ssize_t read_request(int fd, void *buffer, size_t size, void *daemon)
{
    (void)daemon;
    return read(fd, buffer, size);
}

static int intercept_replies(struct fuse_session *fuse)
{
    static const struct fuse_custom_io io = {.writev = write_reply, .read = read_request};
    return fuse_session_custom_io(fuse, &io, fuse_session_fd(fuse));
}
#else
static int intercept_replies(struct fuse_session *fuse)
{
    (void)fuse;
    return 0;
}
#endif

/* Answers the kernel's first request, after which the mount serves. */
int wire_handshake(struct daemon *daemon, struct error *error)
{
    int fd = fuse_session_fd(daemon->fuse);
    struct fuse_in_header *init = malloc(WIRE_BUFFER_BYTES);
    int result = init ? intercept_replies(daemon->fuse) : -ENOMEM;
    ssize_t size = result == 0 ? read(fd, init, WIRE_BUFFER_BYTES) : 0;
    if (size < 0)
        result = error_errno();
    if (result == 0) {
        if (!offers_mmap(init))
            log_warning("this kernel cannot map large files shared (Linux 6.6 can); set "
                        "user.grainfs.cache=kernel on those that need it");
        wire_process(daemon->fuse, init, (size_t)size);
        if (fuse_session_exited(daemon->fuse))
            result = -EPROTO;
    }
    free(init);
    if (result == 0 && fcntl(fd, F_SETFL, O_NONBLOCK) != 0)
        result = error_errno();
    if (result != 0)
        error_format(error, "%s: the kernel's FUSE did not start: %s", daemon->directory,
                     error_name(result));
    return result;
}

/* True for a request that a worker may process while it has reads in flight. */
bool wire_never_waits(const void *message)
{
    const struct fuse_in_header *header = message;
    if (header->opcode == FUSE_IOCTL)
        return ((const struct fuse_ioctl_in *)(header + 1))->cmd == RING_IOCTL_WAKE;
    return header->opcode == FUSE_READ || header->opcode == FUSE_GETATTR ||
           header->opcode == FUSE_INTERRUPT;
}

uint64_t wire_bytes_moved(const void *message)
{
    const struct fuse_in_header *header = message;
    return header->opcode == FUSE_READ ? ((const struct fuse_read_in *)(header + 1))->size
                                       : header->len;
}

void wire_process(struct fuse_session *fuse, void *message, size_t size)
{
    struct fuse_in_header *header = message;
    /* TMPFILE has CREATE's body and reply, and O_TMPFILE among its flags. */
    if (header->opcode == WIRE_TMPFILE)
        header->opcode = FUSE_CREATE;
    current = header;
    fuse_session_process_buf(fuse, &(struct fuse_buf){.mem = message, .size = size});
    current = NULL;
}

/* For a direct write the kernel leaves this to us, and libfuse drops the flag that says so. */
bool wire_write_kills_setuid(void)
{
    return (((const struct fuse_write_in *)(current + 1))->write_flags & FUSE_WRITE_KILL_PRIV) != 0;
}
