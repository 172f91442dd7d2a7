/* The read path of a client: hits are copied out of the arena, and misses go to a lane. */
#include "client/reader.h"

#include "cache/lookup.h"
#include "client/lane.h"

#include <errno.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#define INLINE static inline __attribute__((always_inline))

/* Beside a count of bytes and READER_DECLINED, what a look in the arena can give. */
#define MISSED (-4097)
#define DISTURBED (-4098)

/* Looks that a concurrent write may spoil before the daemon is asked instead. */
#define ATTEMPTS 16

/* A batch's reads are hashed this far ahead of being copied, and their items fetched half as far.
 */
#define PIPELINE 32

/* This thread's tally, counting from 1. Past RING_TALLIES threads share, and may lose a count. */
static THREAD_LOCAL uint32_t thread_tally;
static _Atomic uint32_t threads_seen;

static THREAD_LOCAL struct latency_sampler samplers[RING_CALLS];

static __attribute__((noinline)) void claim_tally(struct ring_session *session)
{
    if (!thread_tally)
        thread_tally = threads_seen++ % RING_TALLIES + 1;
    uint32_t used = session->tallies_used;
    while (used < thread_tally &&
           !atomic_compare_exchange_weak(&session->tallies_used, &used, thread_tally))
        continue;
}

INLINE struct ring_tally *own_tally(struct ring_session *session)
{
    if (unlikely(thread_tally - 1 >= arena_load(&session->tallies_used)))
        claim_tally(session);
    return &session->tallies[thread_tally - 1];
}

INLINE void count_hit(struct ring_tally *tally, _Atomic uint64_t *hits, uint32_t size)
{
    arena_store(hits, arena_load(hits) + 1);
    arena_store(&tally->hit_bytes, arena_load(&tally->hit_bytes) + size);
}

static void report_latency(struct ring_session *session, enum ring_call call,
                           struct latency_sample sample)
{
    uint64_t ns = clock_ns() - sample.began;
    session->latencies[call].counts[latency_bucket(ns)] += sample.weight;
    session->latencies[call].sum_ns += max_u64(ns, 1) * sample.weight;
}

INLINE void log_hit(struct ring_tally *tally, uint32_t ref)
{
    uint32_t logged = arena_load(&tally->logged);
    arena_store(&tally->log[logged % RING_LOG_ENTRIES], ref);
    atomic_store_explicit(&tally->logged, logged + 1, memory_order_release);
}

/* A file as of one even sequence number. */
struct view {
    const struct arena_file *file;
    uint32_t sequence;
    uint64_t key, size;
};

/* Returns 0, READER_DECLINED or DISTURBED. */
INLINE int view_take(struct view *view, const struct reader *reader)
{
    view->file = &reader->link->arena.files[reader->slot];
    view->sequence = atomic_load_explicit(&view->file->sequence, memory_order_acquire);
    view->key = arena_load(&view->file->key);
    view->size = arena_load(&view->file->size);
    if (unlikely(view->sequence & 1))
        return DISTURBED;
    return likely(view->key && arena_load(&view->file->tenancy) == reader->tenancy)
               ? 0
               : READER_DECLINED;
}

INLINE bool view_holds(const struct view *view)
{
    /* Keeps what was copied before the load; pairs with cache_change_begin(). */
    atomic_thread_fence(memory_order_acquire);
    return arena_load(&view->file->sequence) == view->sequence;
}

/* Copies a range page by page. Only a large read's use keeps a page cached. */
static ssize_t copy_pages(const struct arena *arena, const struct view *view,
                          struct ring_tally *tally, char *buf, uint32_t size, uint64_t offset,
                          bool small)
{
    uint32_t refs[RING_BUFFER_BYTES / BLOCK_BYTES + 1], pages = 0;
    for (uint32_t done = 0, piece; done < size; done += piece) {
        piece = (uint32_t)min_u64(size - done, BLOCK_BYTES - (offset + done) % BLOCK_BYTES);
        struct lookup found;
        if (!lookup_page(arena, view->key, offset + done, piece, &found))
            return MISSED;
        memcpy(buf + done, found.bytes, piece);
        if (!lookup_holds(&found))
            return DISTURBED;
        refs[pages++] = found.ref;
    }
    if (!view_holds(view))
        return DISTURBED;
    count_hit(tally, &tally->page_hits, size);
    for (uint32_t i = 0; i < pages && !small; i++)
        log_hit(tally, refs[i]);
    return size;
}

INLINE ssize_t copy_item(const struct lookup *found, const struct view *view,
                         struct ring_tally *tally, void *buf, uint32_t size)
{
    memcpy(buf, found->bytes, size);
    if (unlikely(!lookup_holds(found) || !view_holds(view)))
        return DISTURBED;
    if (unlikely(found->page)) {
        count_hit(tally, &tally->page_hits, size);
    } else {
        count_hit(tally, &tally->fine_hits, size);
        log_hit(tally, found->ref);
    }
    return size;
}

/* The usual case: a small read, inside the file, that starts where its item does. */
INLINE ssize_t copy_exact(const struct arena *arena, const struct view *view,
                          struct arena_home home, struct ring_tally *tally, void *buf,
                          uint32_t size, uint64_t offset)
{
    struct lookup found;
    if (size - 1 < arena->layout.fine_max - UINT64_C(1) && arena->layout.fine_max &&
        offset < view->size && size <= view->size - offset &&
        lookup_at(arena, home, ARENA_TAG_EXACT, view->key, offset, size, &found))
        return copy_item(&found, view, tally, buf, size);
    return MISSED;
}

static ssize_t copy_any(const struct arena *arena, const struct view *view,
                        struct ring_tally *tally, void *buf, uint32_t size, uint64_t offset)
{
    bool small = size < arena->layout.fine_max;
    size = (uint32_t)min_u64(size, view->size - min_u64(view->size, offset));
    if (size == 0)
        return view_holds(view) ? 0 : DISTURBED;
    struct lookup_pieces pieces;
    if (!small || lookup_prefix(arena, view->key, arena_load(&view->file->reach), buf, offset, size,
                                &pieces) < size)
        return copy_pages(arena, view, tally, buf, size, offset, small);
    if (!view_holds(view))
        return DISTURBED;
    count_hit(tally, &tally->fine_hits, size);
    for (unsigned i = 0; i < pieces.count; i++)
        log_hit(tally, pieces.refs[i]);
    return size;
}

/* Every other case. Sets the read's result, or posts it. */
static void read_or_post(struct lane *lane, struct ring_tally *tally, struct grainfs_read *read)
{
    ssize_t result = read->size > RING_BUFFER_BYTES ? READER_DECLINED : DISTURBED;
    for (unsigned attempt = 0; result == DISTURBED && attempt < ATTEMPTS; attempt++) {
        struct view view;
        result = view_take(&view, lane->reader);
        if (result == 0)
            result = copy_any(&lane->reader->link->arena, &view, tally, read->buf, read->size,
                              read->offset);
        else
            cpu_relax();
    }
    if (result == MISSED || result == DISTURBED)
        lane_post(lane, read);
    else
        read->result = (int32_t)result;
}

static __attribute__((noinline)) ssize_t pread_slowly(const struct reader *reader,
                                                      struct attachment *attachment, int fd,
                                                      struct grainfs_read read)
{
    struct lane lane;
    lane_begin(&lane, reader, attachment, fd);
    read_or_post(&lane, own_tally(attachment->session), &read);
    lane_end(&lane);
    return read.result;
}

INLINE ssize_t pread_attached(const struct reader *reader, struct attachment *attachment, int fd,
                              void *buf, uint32_t size, uint64_t offset)
{
    const struct arena *arena = &reader->link->arena;
    struct view view;
    if (likely(view_take(&view, reader) == 0)) {
        ssize_t result = copy_exact(arena, &view, arena_home(arena, view.key, offset),
                                    own_tally(attachment->session), buf, size, offset);
        if (likely(result >= 0))
            return result;
    }
    return pread_slowly(reader, attachment, fd, (struct grainfs_read){buf, offset, size, 0});
}

static __attribute__((noinline)) ssize_t pread_timed(const struct reader *reader,
                                                     struct attachment *attachment, int fd,
                                                     void *buf, uint32_t size, uint64_t offset)
{
    struct latency_sample sample = latency_begin(&samplers[RING_CALL_READ]);
    ssize_t result = pread_attached(reader, attachment, fd, buf, size, offset);
    if (result != READER_DECLINED)
        report_latency(attachment->session, RING_CALL_READ, sample);
    return result;
}

ssize_t reader_pread(const struct reader *reader, int fd, void *buf, size_t size, uint64_t offset)
{
    struct attachment *attachment = reader->link ? link_current(reader->link) : NULL;
    if (unlikely(!attachment || size > RING_BUFFER_BYTES))
        return READER_DECLINED;
    if (latency_due(&samplers[RING_CALL_READ]))
        return pread_timed(reader, attachment, fd, buf, (uint32_t)size, offset);
    return pread_attached(reader, attachment, fd, buf, (uint32_t)size, offset);
}

/* Starts loading the item that a read will probably find, once its bucket has arrived. */
INLINE void prefetch_item(const struct arena *arena, struct arena_home home, uint32_t size)
{
    const struct arena_bucket *bucket = &arena->buckets[home.bucket];
    unsigned matches = lookup_match(bucket, home.tag, ARENA_TAG_EXACT);
    if (!matches)
        return;
    const char *item =
        (const char *)arena_item(arena, arena_load(&bucket->refs[__builtin_ctz(matches)]));
    size_t span = sizeof(struct arena_item) + min_u64(size, UINT64_C(4) * ARENA_LINE);
    for (size_t at = 0; at < span; at += ARENA_LINE)
        __builtin_prefetch(item + at);
    __builtin_prefetch(item + span - 1);
}

/* A hit is two dependent cache misses. A batch overlaps those of many reads. */
static void gather(struct lane *lane, struct grainfs_read *reads, size_t count)
{
    const struct arena arena = lane->reader->link->arena;
    struct ring_tally *tally = own_tally(lane->attachment->session);
    struct arena_home homes[PIPELINE] = {0};
    struct view view;
    bool steady = view_take(&view, lane->reader) == 0;

    for (size_t lead = 0; lead < count + PIPELINE; lead++) {
        if (lead >= PIPELINE) {
            struct grainfs_read *read = &reads[lead - PIPELINE];
            ssize_t result = steady ? copy_exact(&arena, &view, homes[lead % PIPELINE], tally,
                                                 read->buf, read->size, read->offset)
                                    : DISTURBED;
            read->result = (int32_t)result;
            if (unlikely(result < 0)) {
                read_or_post(lane, tally, read);
                /* Homes that were worked out under an old key only miss. */
                steady = view_take(&view, lane->reader) == 0;
            }
        }
        size_t middle = lead - PIPELINE / 2;
        if (middle < count)
            prefetch_item(&arena, homes[middle % PIPELINE], reads[middle].size);
        if (lead < count) {
            homes[lead % PIPELINE] = arena_home(&arena, view.key, reads[lead].offset);
            __builtin_prefetch(&arena.buckets[homes[lead % PIPELINE].bucket]);
        }
    }
}

bool reader_gather(const struct reader *reader, int fd, struct grainfs_read *reads, size_t count)
{
    struct attachment *attachment = reader->link ? link_current(reader->link) : NULL;
    if (attachment) {
        struct latency_sample sample = latency_sample(&samplers[RING_CALL_GATHER]);
        struct lane lane;
        lane_begin(&lane, reader, attachment, fd);
        gather(&lane, reads, count);
        lane_end(&lane);
        if (sample.weight)
            report_latency(attachment->session, RING_CALL_GATHER, sample);
    }
    int32_t signs = 0;
    for (size_t i = 0; i < count; i++) {
        if (!attachment)
            reads[i].result = READER_DECLINED;
        signs |= reads[i].result;
    }
    return signs >= 0;
}

uint64_t reader_size(const struct reader *reader)
{
    struct view view;
    return reader->link && link_current(reader->link) && view_take(&view, reader) == 0 ? view.size
                                                                                       : 0;
}

void reader_advise(const struct reader *reader, int fd, uint64_t offset, uint64_t length,
                   int advice)
{
    int saved = errno;
    if (reader->link)
        syscall(SYS_ioctl, fd, RING_IOCTL_ADVISE, &(struct ring_advice){offset, length, advice, 0});
    errno = saved;
}

static bool ask(int fd, unsigned long command, struct ring_token *token)
{
    /* The ioctl could mean anything to a filesystem that is not FUSE, or to a device. */
    struct statfs filesystem;
    *token = (struct ring_token){0};
    return fstatfs(fd, &filesystem) == 0 && filesystem.f_type == FUSE_SUPER_MAGIC &&
           syscall(SYS_ioctl, fd, command, token) == 0 && token->magic == RING_MAGIC;
}

bool reader_on_grainfs(int fd)
{
    int saved = errno;
    struct ring_token token;
    bool ours = ask(fd, RING_IOCTL_IDENTIFY, &token);
    errno = saved;
    return ours;
}

bool reader_open(struct reader *reader, int fd, int flags)
{
    int saved = errno;
    struct ring_token token;
    struct stat file;
    struct link *link = NULL;
    if (ask(fd, flags & GRAINFS_FINE ? RING_IOCTL_TOKEN_FINE : RING_IOCTL_TOKEN, &token) &&
        token.secret && fstat(fd, &file) == 0)
        link = link_get(&token, file.st_dev);
    bool served = link && link_has_prospects(link);
    *reader = served ? (struct reader){link, token.secret, token.slot, token.tenancy}
                     : (struct reader){0};
    errno = saved;
    return served;
}
