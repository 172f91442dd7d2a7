#include "bench/page_io.h"

#include "base/error.h"
#include "base/util.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>

enum {
    DEPTH = 128,
    RIPE = 16,
    MAX_RUN = 256,
};

struct run {
    struct iovec *pages;
    uint64_t first;
    unsigned count;
    int fd;
    bool write;
};

struct page_io {
    struct io_uring ring;
    bool has_ring;
    int error;
    unsigned page_count, run_count, started, finished;
    struct iovec pages[PAGE_IO_MAX];
    struct run runs[PAGE_IO_MAX];
};

struct page_io *page_io_open(void)
{
    struct page_io *io = calloc(1, sizeof(*io));
    if (io)
        io->has_ring = io_uring_queue_init(DEPTH, &io->ring, 0) == 0;
    return io;
}

void page_io_close(struct page_io *io)
{
    if (io && io->has_ring)
        io_uring_queue_exit(&io->ring);
    free(io);
}

bool page_io_has_ring(const struct page_io *io)
{
    return io->has_ring;
}

void page_io_add(struct page_io *io, int fd, uint64_t page, void *memory, bool write)
{
    struct iovec *slot = &io->pages[io->page_count++];
    *slot = (struct iovec){memory, BLOCK_BYTES};
    if (io->run_count > io->started) {
        struct run *last = &io->runs[io->run_count - 1];
        if (last->fd == fd && last->write == write && last->first + last->count == page &&
            last->count < MAX_RUN) {
            last->count++;
            return;
        }
    }
    io->runs[io->run_count++] = (struct run){slot, page, 1, fd, write};
}

/* Does what is left of a run after its first `done` pages, by plain system calls. */
static void finish(struct page_io *io, const struct run *run, unsigned done)
{
    while (done < run->count) {
        off_t offset = (off_t)((run->first + done) * BLOCK_BYTES);
        int left = (int)(run->count - done);
        ssize_t moved = run->write ? pwritev(run->fd, run->pages + done, left, offset)
                                   : preadv(run->fd, run->pages + done, left, offset);
        if (!moved && !run->write) {
            memset(run->pages[done++].iov_base, 0, BLOCK_BYTES);
        } else if (moved >= (ssize_t)BLOCK_BYTES) {
            done += (size_t)moved / BLOCK_BYTES;
        } else if (moved >= 0 || errno != EINTR) {
            io->error = moved < 0 ? error_errno() : -EIO;
            break;
        }
    }
    io->finished++;
}

/* Collects what has finished, fills the ring, and enters the kernel to wait for `least` more. */
static void pump(struct page_io *io, unsigned least)
{
    struct io_uring_cqe *cqe;
    while (!io_uring_peek_cqe(&io->ring, &cqe)) {
        finish(io, io_uring_cqe_get_data(cqe), cqe->res > 0 ? (size_t)cqe->res / BLOCK_BYTES : 0);
        io_uring_cqe_seen(&io->ring, cqe);
    }
    while (io->started < io->run_count && io->started - io->finished < DEPTH) {
        struct run *run = &io->runs[io->started++];
        struct io_uring_sqe *sqe = io_uring_get_sqe(&io->ring);
        io_uring_prep_rw(run->write ? IORING_OP_WRITEV : IORING_OP_READV, sqe, run->fd, run->pages,
                         run->count, run->first * BLOCK_BYTES);
        io_uring_sqe_set_data(sqe, run);
    }
    if (io->finished == io->started)
        return;
    int rc = io_uring_submit_and_wait(&io->ring, least);
    if (rc < 0 && rc != -EINTR && rc != -EAGAIN && rc != -EBUSY)
        io->error = rc;
}

bool page_io_ripe(const struct page_io *io)
{
    return io->has_ring && io->run_count - io->started >= RIPE;
}

void page_io_start(struct page_io *io)
{
    pump(io, 0);
}

int page_io_wait(struct page_io *io)
{
    if (!io->has_ring || (io->run_count == 1 && !io->started))
        while (io->started < io->run_count)
            finish(io, &io->runs[io->started++], 0);
    while (io->finished < io->run_count && !io->error)
        pump(io, 1);
    /* After an error nothing more is started, but the kernel must be done with our memory. */
    struct io_uring_cqe *cqe;
    for (; io->finished < io->started && !io_uring_wait_cqe(&io->ring, &cqe); io->finished++)
        io_uring_cqe_seen(&io->ring, cqe);
    io->page_count = io->run_count = io->started = io->finished = 0;
    return io->error;
}
