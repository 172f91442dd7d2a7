/*
 * Decides whether a read can be served in-process, and serves it.
 *
 * Each call returns the bytes read, or a negative value if the caller must call the real function.
 * No error is made up here: the real function finds it again and sets errno. Like the real
 * functions, these are cancellation points.
 */
#ifndef GRAINFS_CLIENT_SHIM_SERVE_H
#define GRAINFS_CLIENT_SHIM_SERVE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

ssize_t serve_pread(int fd, void *buf, size_t size, int64_t offset);
ssize_t serve_preadv(int fd, const struct iovec *parts, int count, int64_t offset);
ssize_t serve_read(int fd, void *buf, size_t size);
ssize_t serve_readv(int fd, const struct iovec *parts, int count);
ssize_t serve_preadv2(int fd, const struct iovec *parts, int count, int64_t offset, int flags);

/* Passes posix_fadvise()'s advice to grainfs. Returns true if reads of `fd` are served. */
bool serve_advice(int fd, int64_t offset, int64_t length, int advice);

#endif
