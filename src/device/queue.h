/*
 * Many transfers in flight for one thread at a time, on any mix of devices.
 *
 * A queue uses a device's `start` if it has one, and otherwise io_uring. Where that is refused, or
 * the device has no descriptor, the transfer is done by the device's own calls inside
 * io_queue_submit(). In every case `done` runs only inside io_queue_reap() or io_queue_wait(), and
 * may add more transfers.
 *
 * A layer's `start` may add transfers of its own to `io->queue`, which the same submit starts, and
 * call io_finish() from their `done`. The same reap then ends the parent, with no lock or system
 * call. What a `start` began takes no place in the depth, so a layer cannot deadlock its queue.
 */
#ifndef GRAINFS_DEVICE_QUEUE_H
#define GRAINFS_DEVICE_QUEUE_H

#include "base/list.h"
#include "device/device.h"

/* One transfer. The caller owns it, and leaves it alone from io_queue_add() until `done`. */
struct io {
    struct device *device;
    void *buffer;
    uint64_t offset;
    uint32_t length;
    bool write;
    void (*done)(struct io *io, int result); /* 0 or -errno */

    /* The queue's own. */
    struct io_queue *queue;
    struct list link;
    uint32_t moved;
    int result;
};

struct io_queue;

/* Fails only for lack of memory. At most `depth` transfers are with the kernel; the rest wait. */
int io_queue_open(unsigned depth, struct io_queue **queue);

/* Waits for everything pending first. NULL is allowed. */
void io_queue_close(struct io_queue *queue);

/* 0 when the queue has an io_uring, otherwise the -errno with which it was refused. */
int io_queue_refusal(const struct io_queue *queue);

/* Only links the transfer in: makes no system call and cannot fail, so it may run under a lock. */
void io_queue_add(struct io_queue *queue, struct io *io);

/* Starts what has been added. */
void io_queue_submit(struct io_queue *queue);

/* Ends and counts a transfer that a `start` began. From any thread, or in a `start` or `done`. */
void io_finish(struct io *io, int result);

/* Runs `done` for what has finished, and returns how many. No system call when nothing has. */
unsigned io_queue_reap(struct io_queue *queue);

/* Submits, waits until a transfer has finished (unless none is pending), and reaps. */
unsigned io_queue_wait(struct io_queue *queue);

/* Keeps at most so many in flight from now on, within the depth that it was opened with. */
void io_queue_limit(struct io_queue *queue, unsigned limit);

/* Transfers added whose `done` has not run, those that layers added among them. */
unsigned io_queue_pending(const struct io_queue *queue);

/*
 * Readable by poll() when there is something to reap, provided that the last calls were a submit
 * and then a reap that returned 0. Ask before each poll(), since it changes. It may be -1 if
 * nothing is pending by then.
 */
int io_queue_fd(const struct io_queue *queue);

#endif
