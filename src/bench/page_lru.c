/*
 * 1. One mutex guards all but the contents of a frame that is loading. It is never held across I/O,
 *    and with one thread it is not taken.
 * 2. A pinned frame is not evicted. A lane pins at most `share` frames for its copies and as many
 *    for write-back, which leaves a victim for everyone.
 * 3. A copy to or from a pinned frame is put off, so a lane's copies to a page keep their order.
 * 4. A lane finishes its own loads before it waits for another's.
 */
#include "bench/page_lru.h"

#include "base/list.h"
#include "base/mapping.h"
#include "base/util.h"
#include "bench/page_io.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define NO_KEY UINT64_MAX

enum {
    CLEAN_AHEAD = 256, /* when the victim is dirty, the oldest this many frames are cleaned */
    LOOK_AHEAD = 8,
};

struct frame {
    struct list age;
    struct frame *chain;
    uint64_t key; /* page * WORKLOAD_MAX_FILES + file */
    uint32_t pins;
    bool loading, dirty;
};

/* The part of a request that lies in one page. */
struct piece {
    struct frame *frame;
    char *buffer;
    uint32_t within, length;
    bool write, loads;
};

struct lru_lane {
    struct page_io *io;
    size_t waiting;
    struct piece pieces[PAGE_IO_MAX - CLEAN_AHEAD];
};

struct page_lru {
    pthread_mutex_t mutex;
    pthread_cond_t loaded;
    struct list ages; /* oldest first */
    struct frame *frames, **buckets;
    char *memory;
    size_t frame_count, bucket_count, share;
    struct lru_lane *lanes;
    unsigned threads;
    int error; /* once a transfer has failed, everything does */
    int fds[WORKLOAD_MAX_FILES];
    uint64_t ends[WORKLOAD_MAX_FILES]; /* no page from here on has been written */
    struct page_lru_counters counters;
};

static void lock(struct page_lru *lru)
{
    if (lru->threads > 1)
        pthread_mutex_lock(&lru->mutex);
}

static void unlock(struct page_lru *lru)
{
    if (lru->threads > 1)
        pthread_mutex_unlock(&lru->mutex);
}

static char *memory_of(const struct page_lru *lru, const struct frame *frame)
{
    return lru->memory + (size_t)(frame - lru->frames) * BLOCK_BYTES;
}

static struct frame **bucket_of(const struct page_lru *lru, uint64_t key)
{
    return &lru->buckets[hash_reduce(hash_mix(key), lru->bucket_count)];
}

/* The link that points to the frame of `key`, or to NULL. */
static struct frame **find(const struct page_lru *lru, uint64_t key)
{
    struct frame **link = bucket_of(lru, key);
    while (*link && (*link)->key != key)
        link = &(*link)->chain;
    return link;
}

static void transfer(struct page_lru *lru, struct lru_lane *lane, struct frame *frame, bool write)
{
    page_io_add(lane->io, lru->fds[frame->key % WORKLOAD_MAX_FILES],
                frame->key / WORKLOAD_MAX_FILES, memory_of(lru, frame), write);
    *(write ? &lru->counters.write_bytes : &lru->counters.read_bytes) += BLOCK_BYTES;
}

static void await(struct page_lru *lru, struct lru_lane *lane)
{
    unlock(lru);
    int rc = page_io_wait(lane->io);
    lock(lru);
    if (rc)
        lru->error = rc;
}

/* Writes back, together, the dirty frames among `count` from `link` on. Returns the next link. */
static struct list *clean(struct page_lru *lru, struct lru_lane *lane, struct list *link,
                          size_t count)
{
    struct frame *chosen[CLEAN_AHEAD];
    size_t chosen_count = 0;
    for (; count && link != &lru->ages; count--, link = link->next) {
        struct frame *frame = container_of(link, struct frame, age);
        if (!frame->dirty || frame->pins)
            continue;
        frame->dirty = false;
        frame->pins++;
        transfer(lru, lane, frame, true);
        chosen[chosen_count++] = frame;
    }
    await(lru, lane);
    while (chosen_count)
        chosen[--chosen_count]->pins--;
    return link;
}

/* Gives the oldest frame to `key`. Returns NULL if it had to drop the lock instead. */
static struct frame *evict(struct page_lru *lru, struct lru_lane *lane, uint64_t key)
{
    struct list *link = lru->ages.next;
    while (container_of(link, struct frame, age)->pins)
        link = link->next;
    struct frame *frame = container_of(link, struct frame, age);
    if (frame->dirty) {
        clean(lru, lane, link, min_u64(CLEAN_AHEAD, lru->share));
        return NULL;
    }
    if (frame->key != NO_KEY)
        *find(lru, frame->key) = frame->chain;
    struct frame **bucket = bucket_of(lru, key);
    frame->key = key;
    frame->chain = *bucket;
    *bucket = frame;
    return frame;
}

static void copy_piece(struct page_lru *lru, const struct piece *piece)
{
    char *cached = memory_of(lru, piece->frame) + piece->within;
    if (piece->write) {
        memcpy(cached, piece->buffer, piece->length);
        piece->frame->dirty = true;
    } else {
        memcpy(piece->buffer, cached, piece->length);
    }
}

/* Finishes the copies that were put off. */
static void settle(struct page_lru *lru, struct lru_lane *lane)
{
    await(lru, lane);
    for (size_t i = 0; i < lane->waiting; i++)
        if (lane->pieces[i].loads)
            lane->pieces[i].frame->loading = false;
    if (lru->threads > 1)
        pthread_cond_broadcast(&lru->loaded);
    for (size_t i = 0; i < lane->waiting; i++) {
        struct frame *frame = lane->pieces[i].frame;
        while (frame->loading)
            pthread_cond_wait(&lru->loaded, &lru->mutex);
        copy_piece(lru, &lane->pieces[i]);
        frame->pins--;
    }
    lane->waiting = 0;
}

/* Starts to fill a new frame, unless the write covers it or the file has no such page yet. */
static void load(struct page_lru *lru, struct lru_lane *lane, struct piece *piece)
{
    struct frame *frame = piece->frame;
    uint64_t page = frame->key / WORKLOAD_MAX_FILES;
    uint64_t *end = &lru->ends[frame->key % WORKLOAD_MAX_FILES];
    if (page >= *end) {
        memset(memory_of(lru, frame), 0, BLOCK_BYTES);
        *end = page + 1;
    } else if (!piece->write || piece->length < BLOCK_BYTES) {
        frame->loading = piece->loads = true;
        transfer(lru, lane, frame, false);
    }
}

/* Returns whether the page was there, or on its way. */
static bool access_page(struct page_lru *lru, struct lru_lane *lane, uint64_t key,
                        struct piece *piece)
{
    if (lane->waiting == lru->share)
        settle(lru, lane);
    bool hit;
    do {
        piece->frame = *find(lru, key);
        hit = piece->frame;
    } while (!hit && !(piece->frame = evict(lru, lane, key)));
    if (!hit)
        load(lru, lane, piece);

    struct frame *frame = piece->frame;
    list_remove(&frame->age);
    list_append(&lru->ages, &frame->age);
    if (frame->loading || frame->pins) {
        frame->pins++;
        lane->pieces[lane->waiting++] = *piece;
    } else {
        copy_piece(lru, piece);
    }
    return hit;
}

static void access_request(struct page_lru *lru, struct lru_lane *lane, unsigned file, bool write,
                           struct grainfs_read *request)
{
    bool hit = true;
    for (uint32_t done = 0; done < request->size;) {
        uint64_t at = request->offset + done;
        struct piece piece = {
            .buffer = (char *)request->buf + done, .within = at % BLOCK_BYTES, .write = write};
        piece.length = min_u64(BLOCK_BYTES - piece.within, request->size - done);
        hit &= access_page(lru, lane, at / BLOCK_BYTES * WORKLOAD_MAX_FILES + file, &piece);
        done += piece.length;
    }
    if (!write)
        *(hit ? &lru->counters.hits : &lru->counters.misses) += 1;
    request->result = (int32_t)request->size;
}

void page_lru_access(struct page_lru *lru, unsigned lane, unsigned file, bool write,
                     struct grainfs_read *batch, size_t count)
{
    struct lru_lane *own = &lru->lanes[lane];
    lock(lru);
    for (size_t i = 0; i < count; i++) {
        if (i + LOOK_AHEAD < count) {
            uint64_t page = batch[i + LOOK_AHEAD].offset / BLOCK_BYTES;
            __builtin_prefetch(*bucket_of(lru, page * WORKLOAD_MAX_FILES + file));
        }
        access_request(lru, own, file, write, &batch[i]);
        if (own->waiting && page_io_ripe(own->io)) {
            unlock(lru);
            page_io_start(own->io);
            lock(lru);
        }
    }
    if (own->waiting)
        settle(lru, own);
    for (size_t i = 0; lru->error && i < count; i++)
        batch[i].result = lru->error;
    unlock(lru);
}

int page_lru_flush(struct page_lru *lru)
{
    lock(lru);
    for (struct list *link = lru->ages.next; link != &lru->ages;)
        link = clean(lru, &lru->lanes[0], link, CLEAN_AHEAD);
    unlock(lru);
    return lru->error;
}

struct page_lru_counters page_lru_counters(const struct page_lru *lru)
{
    return lru->counters;
}

bool page_lru_has_ring(const struct page_lru *lru)
{
    return page_io_has_ring(lru->lanes[0].io);
}

static int allocate(struct page_lru *lru)
{
    size_t bytes = lru->frame_count * BLOCK_BYTES;
    void *memory = mapping_zeroed(bytes);
    if (!memory)
        return -ENOMEM;
    lru->memory = memory;
    madvise(memory, bytes, MADV_HUGEPAGE);
    madvise(memory, bytes, MADV_DONTFORK);

    lru->frames = calloc(lru->frame_count, sizeof(*lru->frames));
    lru->buckets = calloc(lru->bucket_count, sizeof(struct frame *));
    lru->lanes = calloc(lru->threads, sizeof(*lru->lanes));
    if (!lru->frames || !lru->buckets || !lru->lanes)
        return -ENOMEM;
    for (unsigned i = 0; i < lru->threads; i++) {
        lru->lanes[i].io = page_io_open();
        if (!lru->lanes[i].io)
            return -ENOMEM;
    }
    for (size_t i = 0; i < lru->frame_count; i++) {
        lru->frames[i].key = NO_KEY;
        list_append(&lru->ages, &lru->frames[i].age);
    }
    return 0;
}

int page_lru_open(const int *fds, unsigned file_count, uint64_t cache_size, unsigned threads,
                  struct page_lru **lru)
{
    struct page_lru *opened = calloc(1, sizeof(*opened));
    if (!opened)
        return -ENOMEM;
    pthread_mutex_init(&opened->mutex, NULL);
    pthread_cond_init(&opened->loaded, NULL);
    list_init(&opened->ages);
    opened->threads = threads;
    opened->frame_count = max_u64(cache_size / BLOCK_BYTES, UINT64_C(4) * threads);
    opened->bucket_count = 2 * opened->frame_count;
    opened->share = min_u64((opened->frame_count - 1) / threads / 2, PAGE_IO_MAX - CLEAN_AHEAD);

    int rc = allocate(opened);
    for (unsigned i = 0; !rc && i < file_count; i++) {
        struct stat status;
        opened->fds[i] = fds[i];
        if (fstat(fds[i], &status))
            rc = error_errno();
        else
            opened->ends[i] = div_up((uint64_t)status.st_size, BLOCK_BYTES);
    }
    if (rc)
        page_lru_close(opened);
    else
        *lru = opened;
    return rc;
}

void page_lru_close(struct page_lru *lru)
{
    if (!lru)
        return;
    for (unsigned i = 0; lru->lanes && i < lru->threads; i++)
        page_io_close(lru->lanes[i].io);
    mapping_free(lru->memory, lru->frame_count * BLOCK_BYTES);
    pthread_mutex_destroy(&lru->mutex);
    pthread_cond_destroy(&lru->loaded);
    free(lru->lanes);
    free(lru->buckets);
    free(lru->frames);
    free(lru);
}
