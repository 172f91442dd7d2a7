/*
 * What the Ceph module gives device/remote.c. Only the module links Ceph. It has its own copy of
 * base/, so it neither logs nor calls the queue: it returns errors, and calls back.
 */
#ifndef GRAINFS_DEVICE_RBD_MODULE_H
#define GRAINFS_DEVICE_RBD_MODULE_H

#include "device/queue.h"
#include "device/remote_name.h"

#include <errno.h>

#define RBD_MODULE_SYMBOL "grainfs_rbd"

/* What a transfer or a flush gives once the image can never be used again. */
#define RBD_LOCK_LOST (-ENOLCK)
#define RBD_SNAPSHOT_GONE (-ESTALE)

struct rbd;

typedef void rbd_finish(struct io *io, int result);

struct rbd_module {
    const char *version; /* first, and the only field that another version may read */

    /* With the locking that device_open() describes. */
    int (*open)(const struct remote_name *name, bool read_only, struct rbd **rbd, uint64_t *size,
                struct error *error);
    void (*announce_closing)(struct rbd *rbd);
    void (*close)(struct rbd *rbd);

    /* Does not wait. Calls `finish` once, at once or from one of Ceph's threads. */
    void (*start)(struct rbd *rbd, struct io *io, rbd_finish *finish);
    int (*flush)(struct rbd *rbd);
    int (*resize)(struct rbd *rbd, uint64_t size);

    int (*create)(const struct remote_name *name, uint64_t size, struct error *error);
    int (*remove)(const struct remote_name *name, struct error *error);
};

#endif
