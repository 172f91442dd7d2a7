/*
 * A device: the one way that bytes reach an image. Layers are devices that wrap another.
 *
 * 1. Buffers, offsets and lengths are multiples of `sector`. device_buffer() aligns for any device.
 * 2. A transfer is whole or it fails. One that reaches past `size` fails with -EIO, one that breaks
 *    rule 1 with -EINVAL, and a write to a read-only device with -EROFS.
 * 3. A write is durable once a flush that began after it completed has returned 0.
 * 4. Every call is thread-safe. The calls here wait, and give blocking_notice() first;
 *    device/queue.h has the ones that do not.
 */
#ifndef GRAINFS_DEVICE_DEVICE_H
#define GRAINFS_DEVICE_DEVICE_H

#include "base/error.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct device;
struct io;

struct device_ops {
    int (*read)(struct device *device, void *buffer, size_t length, uint64_t offset);
    int (*write)(struct device *device, const void *buffer, size_t length, uint64_t offset);
    int (*flush)(struct device *device);
    void (*close)(struct device *device);
    void (*announce_closing)(struct device *device);     /* may be NULL */
    int (*resize)(struct device *device, uint64_t size); /* may be NULL */
    /*
     * May be NULL. Begins a transfer that has passed device_check(), in the queue's thread and
     * without waiting, and later ends it with io_finish(). See device/queue.h.
     */
    void (*start)(struct device *device, struct io *io);
};

/* Completed transfers, through this header and through queues alike. */
struct device_counters {
    _Atomic uint64_t reads, read_bytes, writes, write_bytes, flushes;
};

struct device {
    const struct device_ops *ops;
    const char *name; /* for messages: the path as the user gave it */
    uint64_t size;
    uint32_t sector; /* the smallest transfer: a power of two from 512 to 4096 */
    int fd;          /* what io_uring may use in place of `ops`, or -1 */
    bool direct;     /* false where O_DIRECT was refused */
    bool read_only;
    struct device_counters counters;
};

enum {
    DEVICE_READ_ONLY = 1, /* and share the image with other readers, but with no writer */
};

/*
 * Opens and locks a file, a block device or an RBD image. If another process holds it, waits a
 * moment; for as long as that process has called device_announce_closing(), waits on. Then fails
 * with -EBUSY. An RBD image has threads, so it does not survive fork().
 */
int device_open(const char *path, unsigned flags, struct device **device, struct error *error);

/* True for rbd:POOL/NAME[@SNAPSHOT]. Such a name is no path: never resolve or stat() it. */
bool device_is_remote(const char *name);

/* For such names only. Creating one that exists fails with -EEXIST. */
int device_create(const char *name, uint64_t size, struct error *error);
int device_remove(const char *name, struct error *error);

/* Durably changes the size of an RBD image that has no transfer in flight; else -ENOTSUP. */
int device_resize(struct device *device, uint64_t size, struct error *error);

/* Tells would-be openers that the lock will be free as soon as the last writes are done. */
void device_announce_closing(struct device *device);

/* Closes a device, and for a layer the devices under it. Does not flush. NULL is allowed. */
void device_close(struct device *device);

int device_read(struct device *device, void *buffer, size_t length, uint64_t offset);
int device_write(struct device *device, const void *buffer, size_t length, uint64_t offset);

/* Once a flush of a file or block device has failed, so does every later one. */
int device_flush(struct device *device);

/* Uninitialised memory aligned to 4 KiB, to be released with free(); NULL if there is none. */
void *device_buffer(size_t length);

/* For code that transfers through `fd`: the checks before a transfer, and the count after it. */
int device_check(const struct device *device, bool write, const void *buffer, size_t length,
                 uint64_t offset);
void device_count(struct device *device, bool write, size_t length);

#endif
