/*
 * Reads, writes, flushes and changes of size.
 *
 * A snapshot's readers leave no trace in the cluster, so nothing tells them if it is removed, and
 * the OSDs then answer with zeros. So zeros from a snapshot count only once the header has been
 * seen to list it still.
 */
#include "base/util.h"
#include "device/rbd/internal.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

/* The smallest stripe unit, and so the smallest piece that could be missing by itself. */
#define PIECE_BYTES UINT64_C(4096)

struct transfer {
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

static void snapshot_checked(rados_completion_t completion, void *transfer)
{
    int result = rados_aio_get_return_value(completion);
    rados_aio_release(completion);
    end(transfer, result == -ENOENT ? RBD_SNAPSHOT_GONE : result < 0 ? result : 0);
}

static void check_snapshot(struct transfer *transfer)
{
    struct rbd *rbd = transfer->rbd;
    uint64_t id = htole64(rbd->snapshot);
    rados_completion_t completion;
    int result = rados_aio_create_completion2(transfer, snapshot_checked, &completion);
    if (result == 0) {
        rados_read_op_t question = rados_create_read_op();
        rados_read_op_exec(question, "rbd", "get_snapshot_name", (const char *)&id, sizeof(id),
                           NULL, NULL, NULL);
        result = rados_aio_read_op_operate(question, rbd->pool, completion, rbd->header, 0);
        rados_release_read_op(question);
        if (result < 0)
            rados_aio_release(completion);
    }
    if (result < 0)
        end(transfer, result);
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
