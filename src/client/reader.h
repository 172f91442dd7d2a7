/*
 * Reads of one open file through the daemon's arena and ring: what libgrainfs and the preload shim
 * share. The descriptor stays the caller's.
 *
 * No call here uses malloc(), and none waits for a lock that its own thread could hold, so all may
 * run in a signal handler. They make their system calls directly, never through a function that the
 * shim replaces, and leave errno as it was. After fork() a reader attaches again by itself.
 */
#ifndef GRAINFS_CLIENT_READER_H
#define GRAINFS_CLIENT_READER_H

#include "grainfs.h"

#include <stdbool.h>

struct link;

/* Plain data: it may be copied, and a stale copy is harmless. Zeroed, it serves nothing. */
struct reader {
    struct link *link; /* to the file's daemon; never freed */
    uint64_t secret;
    uint32_t slot, tenancy;
};

/* What reader_pread() and reader_gather() give for a read that must go through the mount. */
#define READER_DECLINED (-4096)

/*
 * Asks for in-process access to a regular file open for reading; `flags` is 0 or GRAINFS_FINE.
 * Returns false, with `reader` zeroed, for a file that is not on grainfs or is best read through
 * the mount. Costs one system call for a file of another filesystem. Nothing needs releasing: the
 * access ends with the file's last descriptor.
 */
bool reader_open(struct reader *reader, int fd, int flags);

/* Returns the bytes read (short only at the end of the file), -errno or READER_DECLINED. */
ssize_t reader_pread(const struct reader *reader, int fd, void *buf, size_t size, uint64_t offset);

/* Sets each `result` as reader_pread() would. Returns true if none is negative. */
bool reader_gather(const struct reader *reader, int fd, struct grainfs_read *reads, size_t count);

/* The file's size, or 0 if the reader serves nothing now. */
uint64_t reader_size(const struct reader *reader);

/* As posix_fadvise(), for grainfs's caches. */
void reader_advise(const struct reader *reader, int fd, uint64_t offset, uint64_t length,
                   int advice);

/* True for any file or directory on grainfs, whether or not a reader would serve it. */
bool reader_on_grainfs(int fd);

#endif
