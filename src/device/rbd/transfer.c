/*
 * Reads, writes, flushes and changes of size.
 *
 * A snapshot's readers leave no trace in the cluster, so nothing tells them if it is removed, and
 * the OSDs then answer with zeros. So zeros from a snapshot count only once the header has been
 * seen to list it still. All hosts ask the same object, so each has one question in flight.
 */
#include "base/util.h"
#include "device/rbd/internal.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

/* The smallest stripe unit, and so the smallest piece that could be missing by itself. */
#define PIECE_BYTES UINT64_C(4096)

struct transfer {
    struct transfer *next; /* while it waits for the header */
    struct rbd *rbd;
    struct io *io;
    rbd_finish *finish;
};

/* -ESHUTDOWN is Ceph's "blocklisted", and -EROFS librbd's answer to a write without the lock. */
static int translate(int result)
{
    return result == -ESHUTDOWN || result == -EROFS ? RBD_LOCK_LOST : result;
}

static void end(struct transfer *transfer, int result)
{
    struct transfer ended = *transfer;
    free(transfer);
    ended.finish(ended.io, translate(result));
}

static bool has_blank_piece(const struct io *io)
{
    const char *bytes = io->buffer;
    for (uint64_t at = 0, stop; at < io->length; at = stop) {
        stop = min_u64(align_up(io->offset + at + 1, PIECE_BYTES) - io->offset, io->length);
        if (!bytes[at] && memcmp(bytes + at, bytes + at + 1, stop - at - 1) == 0)
            return true;
    }
    return false;
}

static void end_all(struct transfer *transfers, int result)
{
    for (struct transfer *next; transfers; transfers = next) {
        next = transfers->next;
        end(transfers, result);
    }
}

/* Returns the transfers that the last question was for. Sets `more` if others have come since. */
static struct transfer *take_asked(struct rbd *rbd, bool *more)
{
    pthread_mutex_lock(&rbd->asking);
    struct transfer *asked = rbd->asked;
    rbd->asked = rbd->unasked;
    rbd->unasked = NULL;
    *more = rbd->asked;
    pthread_mutex_unlock(&rbd->asking);
    return asked;
}

static void ask_header(struct rbd *rbd);

static void header_answered(rados_completion_t completion, void *rbd)
{
    int result = rados_aio_get_return_value(completion);
    rados_aio_release(completion);
    bool more;
    struct transfer *asked = take_asked(rbd, &more);
    if (more)
        ask_header(rbd);
    /* Last, since the image may be closed as soon as its transfers have ended. */
    end_all(asked, result == -ENOENT ? RBD_SNAPSHOT_GONE : result < 0 ? result : 0);
}

static int send_question(struct rbd *rbd)
{
    uint64_t id = htole64(rbd->snapshot);
    rados_completion_t completion;
    int result = rados_aio_create_completion2(rbd, header_answered, &completion);
    if (result < 0)
        return result;
    rados_read_op_t question = rados_create_read_op();
    rados_read_op_exec(question, "rbd", "get_snapshot_name", (const char *)&id, sizeof(id), NULL,
                       NULL, NULL);
    result = rados_aio_read_op_operate(question, rbd->pool, completion, rbd->header, 0);
    rados_release_read_op(question);
    if (result < 0)
        rados_aio_release(completion);
    return result;
}

static void ask_header(struct rbd *rbd)
{
    bool more = true;
    for (int result; more && (result = send_question(rbd)) < 0;)
        end_all(take_asked(rbd, &more), result);
}

/* A question that is already in flight may have been answered before this read was. */
static void check_snapshot(struct transfer *transfer)
{
    struct rbd *rbd = transfer->rbd;
    pthread_mutex_lock(&rbd->asking);
    bool idle = !rbd->asked;
    struct transfer **list = idle ? &rbd->asked : &rbd->unasked;
    transfer->next = *list;
    *list = transfer;
    pthread_mutex_unlock(&rbd->asking);
    if (idle)
        ask_header(rbd);
}

static void transferred(rbd_completion_t completion, void *context)
{
    struct transfer *transfer = context;
    const struct io *io = transfer->io;
    ssize_t result = rbd_aio_get_return_value(completion);
    rbd_aio_release(completion);
    /* A read is short if the image has been shrunk under us. */
    if (result < 0 || (!io->write && result != (ssize_t)io->length))
        end(transfer, result < 0 ? (int)result : -EIO);
    else if (transfer->rbd->snapshot != LIBRADOS_SNAP_HEAD && has_blank_piece(io))
        check_snapshot(transfer);
    else
        end(transfer, 0);
}

void transfer_start(struct rbd *rbd, struct io *io, rbd_finish *finish)
{
    struct transfer *transfer = malloc(sizeof(*transfer));
    if (!transfer) {
        finish(io, -ENOMEM);
        return;
    }
    *transfer = (struct transfer){.rbd = rbd, .io = io, .finish = finish};
    rbd_completion_t completion;
    int result = rbd_aio_create_completion(transfer, transferred, &completion);
    if (result == 0) {
        result = io->write
                     ? rbd_aio_write(rbd->image, io->offset, io->length, io->buffer, completion)
                     : rbd_aio_read(rbd->image, io->offset, io->length, io->buffer, completion);
        if (result < 0)
            rbd_aio_release(completion);
    }
    if (result < 0)
        end(transfer, result);
}

int transfer_flush(struct rbd *rbd)
{
    /* A pool's or an image's own settings can turn librbd's cache on in spite of ours. */
    int result = rbd_flush(rbd->image);
    return translate(result < 0 ? result : claim_verify(rbd));
}

int transfer_resize(struct rbd *rbd, uint64_t size)
{
    return translate(rbd_resize(rbd->image, size));
}
