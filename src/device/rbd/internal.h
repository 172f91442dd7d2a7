/* What the files of the Ceph module share. */
#ifndef GRAINFS_DEVICE_RBD_INTERNAL_H
#define GRAINFS_DEVICE_RBD_INTERNAL_H

#include "device/rbd/module.h"

#include <pthread.h>
#include <rbd/librbd.h>

/* Each image has a connection of its own, so that losing one lock fences only that image. */
struct rbd {
    rados_t cluster;
    rados_ioctx_t pool;
    rbd_image_t image;
    char header[128];  /* the object that holds the image's lock and its list of snapshots */
    uint64_t snapshot; /* its id, or LIBRADOS_SNAP_HEAD */
    char *owner;       /* a writer's address, as the lock records it */
    bool announced;
    char reader_timeout[32]; /* the configured rados_osd_op_timeout */

    /* Reads of zeros that wait for the question in flight, and for the next. See transfer.c. */
    pthread_mutex_t asking;
    struct transfer *asked, *unasked;
};

/* cluster.c. Until cluster_wait_forever(), a request that gets no answer fails with -ETIMEDOUT. */
int cluster_connect(struct rbd *rbd, const struct remote_name *name, struct error *error);
void cluster_wait_forever(struct rbd *rbd, bool read_only);
void cluster_disconnect(struct rbd *rbd);
int cluster_explain(const struct remote_name *name, const char *verb, int code,
                    struct error *error);

/* claim.c */
int claim_image(struct rbd *rbd, const struct remote_name *name, bool read_only,
                struct error *error);
int claim_verify(struct rbd *rbd);
void claim_announce_closing(struct rbd *rbd);
void claim_release(struct rbd *rbd);

/* image.c. image_close() undoes however much of cluster_connect() and image_open() was done. */
int image_open(struct rbd *rbd, const struct remote_name *name, bool read_only,
               struct error *error);
void image_close(struct rbd *rbd);

/* transfer.c */
void transfer_start(struct rbd *rbd, struct io *io, rbd_finish *finish);
int transfer_flush(struct rbd *rbd);
int transfer_resize(struct rbd *rbd, uint64_t size);

#endif
