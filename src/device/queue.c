/*
 * A pending transfer is in one place: `added`, then `waiting` for room in the ring, `staged` in the
 * submission queue, with the kernel, and at last `finished`. Or it goes from `added` to its
 * device's `start`, and comes to `finished` directly or, from another thread, through the inbox.
 *
 * 1. Between calls nothing is staged, and a transfer waits only while the ring is full. So while
 *    anything submitted is unfinished, a completion is on its way to wake poll().
 * 2. At most `depth` transfers are in the ring, so its completion queue cannot overflow.
 */
#include "device/queue.h"

#include "base/blocking.h"
#include "base/clock.h"
#include "base/util.h"
#include "device/inbox.h"

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>

#define DEPTH_MAX 4096
#define RETRY_NS (200 * NS_PER_US)
#define RETRIES_MAX 5000

struct io_queue {
    struct list added, waiting, staged, finished;
    unsigned pending;
    unsigned in_ring;    /* staged or with the kernel */
    unsigned started;    /* with a device, or in the inbox */
    struct inbox *inbox; /* made for the first `start` */
    unsigned depth, limit;
    _Atomic int refusal; /* the statistics read it from any thread */
    bool has_ring; /* stays true if the ring is refused later, for the transfers still in it */
    struct io_uring ring;
};

/* The queue whose `start` or `done` this thread is inside, and which it may therefore touch. */
static _Thread_local struct io_queue *running;

static struct io *pop(struct list *list)
{
    return container_of(list_pop(list), struct io, link);
}

static void finish(struct io_queue *queue, struct io *io, int result)
{
    io->result = result;
    list_append(&queue->finished, &io->link);
}

static void transfer_now(struct io_queue *queue, struct io *io)
{
    finish(queue, io,
           io->write ? device_write(io->device, io->buffer, io->length, io->offset)
                     : device_read(io->device, io->buffer, io->length, io->offset));
}

static int ring_open(struct io_uring *ring, unsigned depth)
{
    /* With these, a completion raises a flag and does not interrupt the thread (Linux 5.19). */
    int result =
        io_uring_queue_init(depth, ring, IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG);
    if (result == -EINVAL)
        result = io_uring_queue_init(depth, ring, 0);
    if (result < 0)
        return result;
    /* This feature came with the plain read and write operations (Linux 5.6). */
    result = ring->features & IORING_FEAT_RW_CUR_POS ? io_uring_get_events(ring) : -EOPNOTSUPP;
    if (result >= 0)
        return 0;
    io_uring_queue_exit(ring);
    return result;
}

int io_queue_open(unsigned depth, struct io_queue **queue)
{
    struct io_queue *opened = calloc(1, sizeof(*opened));
    if (!opened)
        return -ENOMEM;
    list_init(&opened->added);
    list_init(&opened->waiting);
    list_init(&opened->staged);
    list_init(&opened->finished);
    opened->depth = (unsigned)clamp_u64(depth, 1, DEPTH_MAX);
    opened->limit = opened->depth;
    opened->refusal = ring_open(&opened->ring, opened->depth);
    opened->has_ring = opened->refusal == 0;
    *queue = opened;
    return 0;
}

void io_queue_close(struct io_queue *queue)
{
    if (!queue)
        return;
    while (queue->pending)
        io_queue_wait(queue);
    inbox_close(queue->inbox);
    if (queue->has_ring)
        io_uring_queue_exit(&queue->ring);
    free(queue);
}

int io_queue_refusal(const struct io_queue *queue)
{
    return queue->refusal;
}

void io_queue_limit(struct io_queue *queue, unsigned limit)
{
    queue->limit = (unsigned)clamp_u64(limit, 1, queue->depth);
}

unsigned io_queue_pending(const struct io_queue *queue)
{
    return queue->pending;
}

static int ring_fd(const struct io_queue *queue)
{
    return queue->has_ring ? queue->ring.ring_fd : -1;
}

int io_queue_fd(const struct io_queue *queue)
{
    return queue->started ? inbox_fd(queue->inbox) : ring_fd(queue);
}

void io_queue_add(struct io_queue *queue, struct io *io)
{
    io->queue = queue;
    io->moved = 0;
    list_append(&queue->added, &io->link);
    queue->pending++;
}

static void complete(struct io_queue *queue, struct io *io, int result)
{
    if (result > 0)
        io->moved += (uint32_t)result;
    if (io->moved == io->length) {
        device_count(io->device, io->write, io->length);
        finish(queue, io, 0);
    } else if (result > 0 || result == -EAGAIN || result == -EINTR || result == -ECANCELED) {
        /* We cancel nothing: the kernel does, when the thread that submitted has exited. */
        list_append(&queue->waiting, &io->link);
    } else {
        finish(queue, io, result < 0 ? result : -EIO);
    }
}

/* Empties the completion queue. */
static void harvest(struct io_queue *queue)
{
    struct io_uring *ring = &queue->ring;
    /* The kernel posts flagged completions when the thread next enters it. */
    if (IO_URING_READ_ONCE(*ring->sq.kflags) & IORING_SQ_TASKRUN)
        io_uring_get_events(ring);
    struct io_uring_cqe *cqe;
    unsigned head;
    unsigned seen = 0;
    io_uring_for_each_cqe(ring, head, cqe)
    {
        complete(queue, io_uring_cqe_get_data(cqe), cqe->res);
        seen++;
    }
    io_uring_cq_advance(ring, seen);
    queue->in_ring -= seen;
}

static void stage(struct io_queue *queue)
{
    while (queue->in_ring < queue->limit && !list_empty(&queue->waiting)) {
        struct io *io = pop(&queue->waiting);
        struct io_uring_sqe *sqe = io_uring_get_sqe(&queue->ring);
        io_uring_prep_rw(io->write ? IORING_OP_WRITE : IORING_OP_READ, sqe, io->device->fd,
                         (char *)io->buffer + io->moved, io->length - io->moved,
                         io->offset + io->moved);
        io_uring_sqe_set_data(sqe, io);
        list_append(&queue->staged, &io->link);
        queue->in_ring++;
    }
}

/* Hands waiting transfers to the kernel, as many as fit, or gives up on the ring. */
static int enter(struct io_queue *queue)
{
    unsigned retries = 0;
    for (stage(queue); !list_empty(&queue->staged); stage(queue)) {
        int taken = io_uring_submit(&queue->ring);
        for (int i = 0; i < taken; i++)
            pop(&queue->staged);
        if (taken > 0)
            continue;
        bool passing = taken == 0 || taken == -EAGAIN || taken == -EBUSY || taken == -EINTR;
        if (!passing || ++retries > RETRIES_MAX)
            return taken < 0 ? taken : -EAGAIN;
        blocking_notice();
        clock_sleep(RETRY_NS);
        harvest(queue);
    }
    return 0;
}

static void start_waiting(struct io_queue *queue)
{
    if (!queue->refusal)
        queue->refusal = enter(queue);
    if (!queue->refusal)
        return;
    /* Nothing is submitted again, so the entries left in the submission queue never run. */
    for (; !list_empty(&queue->staged); queue->in_ring--)
        transfer_now(queue, pop(&queue->staged));
    while (!list_empty(&queue->waiting))
        transfer_now(queue, pop(&queue->waiting));
}

static void start_on_device(struct io_queue *queue, struct io *io)
{
    if (!queue->inbox)
        queue->inbox = inbox_open(ring_fd(queue));
    if (!queue->inbox) {
        transfer_now(queue, io);
        return;
    }
    struct io_queue *outer = running;
    running = queue;
    queue->started++;
    io->device->ops->start(io->device, io);
    running = outer;
}

void io_finish(struct io *io, int result)
{
    struct io_queue *queue = io->queue;
    if (result == 0)
        device_count(io->device, io->write, io->length);
    if (queue == running) {
        queue->started--;
        finish(queue, io, result);
    } else {
        io->result = result;
        inbox_post(queue->inbox, &io->link);
    }
}

void io_queue_submit(struct io_queue *queue)
{
    while (!list_empty(&queue->added)) {
        struct io *io = pop(&queue->added);
        int result = device_check(io->device, io->write, io->buffer, io->length, io->offset);
        if (result < 0 || io->length == 0)
            finish(queue, io, result);
        else if (io->device->ops->start)
            start_on_device(queue, io);
        else if (io->device->fd < 0)
            transfer_now(queue, io);
        else
            list_append(&queue->waiting, &io->link);
    }
    if (!list_empty(&queue->waiting))
        start_waiting(queue);
}

unsigned io_queue_reap(struct io_queue *queue)
{
    if (queue->in_ring) {
        harvest(queue);
        if (!list_empty(&queue->waiting))
            start_waiting(queue);
    }
    if (queue->started)
        queue->started -= inbox_take(queue->inbox, &queue->finished);
    struct io_queue *outer = running;
    running = queue;
    unsigned count = 0;
    for (; !list_empty(&queue->finished); count++) {
        struct io *io = pop(&queue->finished);
        queue->pending--;
        io->done(io, io->result);
    }
    running = outer;
    return count;
}

static int await_completion(struct io_queue *queue)
{
    struct io_uring_cqe *cqe;
    if (!queue->started)
        return io_uring_wait_cqe(&queue->ring, &cqe);
    struct pollfd source = {.fd = inbox_fd(queue->inbox), .events = POLLIN};
    return poll(&source, 1, -1) < 0 ? error_errno() : 0;
}

unsigned io_queue_wait(struct io_queue *queue)
{
    io_queue_submit(queue);
    for (;;) {
        unsigned count = io_queue_reap(queue);
        if (count || (!queue->in_ring && !queue->started))
            return count;
        blocking_notice();
        int result = await_completion(queue);
        if (result < 0 && result != -EINTR)
            clock_sleep(RETRY_NS);
    }
}
