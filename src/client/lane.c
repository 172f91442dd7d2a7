#include "client/lane.h"

#include "base/spin.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The daemon is told of a batch's misses this many at a time, and starts while we look up more. */
#define ANNOUNCE_EVERY 16

/* A sleeping client looks this often for a daemon that has died. */
#define NAP (100 * NS_PER_MS)

static THREAD_LOCAL struct spin thread_spin;

void lane_begin(struct lane *lane, const struct reader *reader, struct attachment *attachment,
                int fd)
{
    lane->reader = reader;
    lane->attachment = attachment;
    lane->fd = fd;
    lane->shared = NULL;
}

static bool take_lane(struct lane *lane)
{
    _Atomic uint32_t *lanes = &lane->attachment->lanes_taken;
    uint32_t taken = *lanes;
    do {
        if (taken == UINT32_MAX)
            return false;
        lane->index = (unsigned)__builtin_ctz(~taken);
    } while (!atomic_compare_exchange_weak(lanes, &taken, taken | UINT32_C(1) << lane->index));
    lane->shared = &lane->attachment->session->lanes[lane->index];
    lane->posted = lane->announced = lane->finished = arena_load(&lane->shared->posted);
    lane->buffer_head = lane->buffer_tail = 0;
    lane->broken = false;
    return true;
}

static void announce(struct lane *lane)
{
    if (lane->announced == lane->posted)
        return;
    lane->announced = lane->posted;
    atomic_store_explicit(&lane->shared->posted, lane->posted, memory_order_release);
    /* A worker lowers `watchers` and then reads `pending`; we do the reverse. */
    atomic_fetch_or(&lane->attachment->session->pending, UINT32_C(1) << lane->index);
    if (atomic_load(&lane->reader->link->arena.status->watchers) == 0) {
        int saved = errno;
        syscall(SYS_ioctl, lane->fd, RING_IOCTL_WAKE, 0);
        errno = saved;
    }
}

static void nap(struct lane *lane, struct ring_request *request, uint32_t wanted)
{
    atomic_store(&lane->shared->awaited, wanted);
    uint32_t done = atomic_load(&request->done);
    if (done == wanted)
        return;
    int saved = errno;
    struct timespec limit = clock_timespec(NAP);
    syscall(SYS_futex, &request->done, FUTEX_WAIT, done, &limit, NULL, 0);
    errno = saved;
}

static void await_answer(struct lane *lane, struct ring_request *request, uint32_t wanted)
{
    spin_earn(&thread_spin, 1);
    while (!lane->broken && atomic_load_explicit(&request->done, memory_order_acquire) != wanted) {
        announce(lane);
        lane->broken =
            lane->attachment->retired || !link_usable(lane->reader->link, lane->attachment);
        bool shares_cpu =
            arena_load(&lane->reader->link->arena.status->watcher_cpu) == sched_getcpu();
        if (!lane->broken && (shares_cpu || !spin_again(&thread_spin)))
            nap(lane, request, wanted);
    }
}

/* Where a buffer of `size` starts, given out after `total` bytes. None wraps round the end. */
static uint64_t buffer_start(uint64_t total, uint32_t size)
{
    total = align_up(total, ARENA_LINE);
    return total % RING_BUFFER_BYTES + size > RING_BUFFER_BYTES ? align_up(total, RING_BUFFER_BYTES)
                                                                : total;
}

static void finish_oldest(struct lane *lane)
{
    uint32_t number = lane->finished++;
    struct ring_request *request = &lane->shared->requests[number % RING_DEPTH];
    struct grainfs_read *read = lane->reads[number % RING_DEPTH];
    uint64_t start = buffer_start(lane->buffer_tail, read->size);
    lane->buffer_tail = start + read->size;

    await_answer(lane, request, number + 1);
    int32_t result = arena_load(&request->result);
    if (result > 0 && (uint32_t)result <= read->size)
        memcpy(read->buf, lane->shared->buffer + start % RING_BUFFER_BYTES, (size_t)result);
    /* Another thread may have replaced the session with zeros while we copied. */
    atomic_thread_fence(memory_order_acquire);
    lane->broken |= lane->attachment->retired;
    bool good =
        !lane->broken && (result == -EIO || (result >= 0 && (uint32_t)result <= read->size));
    read->result = good ? result : READER_DECLINED;
}

void lane_post(struct lane *lane, struct grainfs_read *read)
{
    if (read->size > RING_BUFFER_BYTES || (!lane->shared && !take_lane(lane)) || lane->broken) {
        read->result = READER_DECLINED;
        return;
    }
    uint64_t start = buffer_start(lane->buffer_head, read->size);
    while (lane->posted != lane->finished &&
           (lane->posted - lane->finished == RING_DEPTH ||
            start + read->size - lane->buffer_tail > RING_BUFFER_BYTES))
        finish_oldest(lane);
    lane->buffer_head = start + read->size;

    struct ring_request *request = &lane->shared->requests[lane->posted % RING_DEPTH];
    arena_store(&request->secret, lane->reader->secret);
    arena_store(&request->slot, lane->reader->slot);
    arena_store(&request->offset, read->offset);
    arena_store(&request->size, read->size);
    arena_store(&request->buffer, (uint32_t)(start % RING_BUFFER_BYTES));
    lane->reads[lane->posted++ % RING_DEPTH] = read;
    if (lane->posted - lane->announced >= ANNOUNCE_EVERY)
        announce(lane);
}

void lane_end(struct lane *lane)
{
    if (!lane->shared)
        return;
    announce(lane);
    while (lane->finished != lane->posted)
        finish_oldest(lane);
    /* A broken lane may still be written by reads in flight, so it is not used again. */
    if (!lane->broken)
        atomic_fetch_and(&lane->attachment->lanes_taken, ~(UINT32_C(1) << lane->index));
}
