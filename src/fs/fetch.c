/*
 * Fetches: device reads of a file's range into a temporary buffer. Reads that miss the same bytes
 * share one. When it ends they copy their parts, and its pages may be admitted.
 */
#include "base/log.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define FETCH_BYTES_MAX (512 * KIB)

/* Bytes of a fetch that a read is waiting for. */
struct want {
    struct want *next;
    struct fs_read *read;
    uint64_t from, to;
};

struct fetch {
    struct io io;
    struct fs_span span;
    struct fs_reader *reader;
    struct content *content;
    uint64_t serial;
    enum fetch_purpose purpose;
    /*
     * It covers a cached page, which may be newer than the device and gone by the time the fetch
     * ends. Only the read that knew which bytes to take may use it.
     */
    bool partly_stale;
    bool consumed; /* a read has had its last byte */
    struct want first, *wants;
    struct list unjudged_link;
    struct policy_verdict verdicts[]; /* for each page, if they are to be judged */
};

static bool is_judged(enum fetch_purpose purpose)
{
    return purpose == FETCH_PAGES;
}

static void admit_pages(struct fs *fs, struct fetch *fetch)
{
    bool wanted = fetch->purpose == FETCH_WANTED;
    if (!is_judged(fetch->purpose) && fetch->purpose != FETCH_STREAM && !wanted)
        return;
    for (uint64_t i = 0; i < fetch->io.length / BLOCK_BYTES; i++) {
        struct cache_file *cached = &fetch->content->cached;
        uint64_t at = fetch->span.start + i * BLOCK_BYTES;
        cache_page_expect(fs->cache, cached, at + CACHE_EXPECT_BYTES);
        cache_page_admit(fs->cache, cached, at, (char *)fetch->io.buffer + i * BLOCK_BYTES,
                         is_judged(fetch->purpose) ? &fetch->verdicts[i] : NULL);
        if (wanted)
            cache_want(fs->cache, cached, at, at + BLOCK_BYTES);
    }
}

/* Gives the reads that wait for it their bytes. Called with fs.lock. */
static void deliver(struct fs *fs, struct fetch *fetch, int result, struct list *finished)
{
    for (struct want *want; (want = fetch->wants);) {
        struct fs_read *read = want->read;
        fetch->consumed |= want->to == fetch->span.end;
        if (result == 0)
            memcpy((char *)read->buffer + (want->from - read->offset),
                   (char *)fetch->io.buffer + (want->from - fetch->span.start),
                   want->to - want->from);
        else
            read->error = -EIO;
        read_release(fs, read, finished);
        fetch->wants = want->next;
        if (want != &fetch->first)
            free(want);
    }
}

static void fetch_done(struct io *io, int result)
{
    struct fetch *fetch = container_of(io, struct fetch, io);
    struct fs *fs = fetch->reader->fs;
    if (result != 0)
        log_error("%s: cannot read %u bytes at %llu: %s", fs->device->name, io->length,
                  (unsigned long long)io->offset, error_name(result));
    struct list finished;
    list_init(&finished);

    fs_lock(fs);
    deliver(fs, fetch, result, &finished);
    /* The readers need not wait while its pages are admitted. Others may join it meanwhile. */
    if (is_judged(fetch->purpose)) {
        fs_unlock(fs);
        read_finish_all(&finished);
        fs_lock(fs);
        deliver(fs, fetch, result, &finished);
    }
    bool current = result == 0 && !fetch->span.overwritten && !fetch->partly_stale;
    if (current)
        admit_pages(fs, fetch);
    bool held = current && fetch->purpose == FETCH_HELD && !fetch->consumed &&
                held_add(fs, fetch->content, fetch->span.start, fetch->span.end, io->buffer);
    if (fetch->purpose == FETCH_WANTED) {
        prefetch_count(fs, fetch->content, -(int64_t)io->length);
        fetch->content->prefetch_failures += result != 0;
    }
    list_remove(&fetch->span.link);
    fs_signal(fs);
    fs_unlock(fs);

    read_finish_all(&finished);
    fetch->reader->bytes -= io->length;
    if (!held)
        pool_put(&fs->buffers, io->buffer, io->length);
    free(fetch);
}

/* Finds a fetch that will bring the byte at `from`. Without one, lowers *to to where one starts. */
static struct fetch *find_shared(struct content *content, uint64_t from, uint64_t *to)
{
    uint64_t limit = *to;
    list_for_each (link, &content->fetches) {
        struct fetch *fetch = container_of(link, struct fetch, span.link);
        if (fetch->span.end <= from || fetch->span.start >= limit || fetch->span.overwritten ||
            fetch->partly_stale || fetch->purpose == FETCH_SECTORS)
            continue;
        if (fetch->span.start <= from)
            return fetch;
        limit = fetch->span.start;
    }
    *to = limit;
    return NULL;
}

/* Sectors are shared only when they hold all that a small read lacks. */
static struct fetch *find_sectors(struct content *content, uint64_t from, uint64_t to)
{
    list_for_each (link, &content->fetches) {
        struct fetch *fetch = container_of(link, struct fetch, span.link);
        if (fetch->span.start <= from && to <= fetch->span.end && !fetch->span.overwritten &&
            !fetch->partly_stale)
            return fetch;
    }
    return NULL;
}

/* Starts a fetch of at least the start of [from, to), all of which lies in `extent`. */
static struct fetch *launch(struct fs_reader *reader, struct content *content,
                            const struct extent *extent, uint64_t from, uint64_t to,
                            enum fetch_purpose purpose)
{
    struct fs *fs = reader->fs;
    uint64_t unit = purpose == FETCH_SECTORS ? fs->device->sector : BLOCK_BYTES;
    from = align_down(from, unit);
    to = min_u64(align_up(to, unit), purpose == FETCH_HELD
                                         ? align_down(from, HUGE_PAGE_BYTES) + HUGE_PAGE_BYTES
                                         : from + FETCH_BYTES_MAX);
    size_t verdicts = is_judged(purpose) ? (to - from) / BLOCK_BYTES : 0;
    struct fetch *fetch = malloc(sizeof(*fetch) + verdicts * sizeof(struct policy_verdict));
    void *buffer = fetch ? pool_get(&fs->buffers, to - from) : NULL;
    if (!buffer) {
        free(fetch);
        return NULL;
    }
    *fetch = (struct fetch){
        .io = {.device = fs->device,
               .buffer = buffer,
               .offset = (extent->physical - extent->logical) * BLOCK_BYTES + from,
               .length = (uint32_t)(to - from),
               .done = fetch_done},
        .span = {.start = from, .end = to},
        .reader = reader,
        .content = content,
        .serial = fs->fetch_serial++,
        .purpose = purpose,
        /* Between its first page and its last, the caller found none cached. */
        .partly_stale =
            cache_page_find(fs->cache, &content->cached, align_down(from, BLOCK_BYTES)) ||
            cache_page_find(fs->cache, &content->cached, align_down(to - 1, BLOCK_BYTES)),
    };
    list_append(&content->fetches, &fetch->span.link);
    if (verdicts)
        list_append(&reader->unjudged_fetches, &fetch->unjudged_link);
    if (purpose == FETCH_WANTED)
        prefetch_count(fs, content, (int64_t)(to - from));
    reader->bytes += to - from;
    io_queue_add(reader->queue, &fetch->io);
    return fetch;
}

static int add_want(struct fetch *fetch, struct fs_read *read, uint64_t from, uint64_t to)
{
    struct want *want = fetch->wants ? malloc(sizeof(*want)) : &fetch->first;
    if (!want)
        return -ENOMEM;
    *want = (struct want){fetch->wants, read, from, to};
    fetch->wants = want;
    read->waiting++;
    return 0;
}

/* Lowers *to to the end of the hole or extent at `from`. Returns true if it has bytes to read. */
static bool locate(const struct content *content, uint64_t from, uint64_t *to,
                   struct extent *extent)
{
    if (!extent_map_find(&content->extents, from / BLOCK_BYTES, extent))
        return false;
    bool inside = extent->logical <= from / BLOCK_BYTES;
    *to = min_u64(*to, (extent->logical + (inside ? extent->count : 0)) * BLOCK_BYTES);
    return inside && !extent->unwritten;
}

/* Fetches bytes that are in no cached page: for `read`, or with NULL for the cache alone. */
int fetch_range(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                enum fetch_purpose purpose, struct fs_read *read)
{
    struct content *content = inode->content;
    for (uint64_t stop; from < to; from = stop) {
        struct extent extent;
        stop = to;
        if (!locate(content, from, &stop, &extent)) {
            if (read)
                memset((char *)read->buffer + (from - read->offset), 0, stop - from);
            continue;
        }
        if (purpose == FETCH_HELD && held_take(reader->fs, content, from, &stop, read))
            continue;
        struct fetch *fetch = purpose == FETCH_SECTORS ? find_sectors(content, from, stop)
                                                       : find_shared(content, from, &stop);
        if (!fetch)
            fetch = launch(reader, content, &extent, from, stop, purpose);
        if (!fetch)
            return -ENOMEM;
        stop = min_u64(stop, fetch->span.end);
        if (read && add_want(fetch, read, from, stop) != 0)
            return -ENOMEM;
    }
    return 0;
}

void fetch_judge(struct fs_reader *reader)
{
    while (!list_empty(&reader->unjudged_fetches)) {
        struct fetch *fetch =
            container_of(list_pop(&reader->unjudged_fetches), struct fetch, unjudged_link);
        for (uint64_t i = 0; i < fetch->io.length / BLOCK_BYTES; i++)
            fetch->verdicts[i] = cache_miss(reader->fs->cache, &fetch->content->cached,
                                            fetch->span.start + i * BLOCK_BYTES, BLOCK_BYTES);
    }
}

static void mark_spans(struct list *spans, uint64_t from, uint64_t to)
{
    list_for_each (link, spans) {
        struct fs_span *span = container_of(link, struct fs_span, link);
        span->overwritten |= span->start < to && from < span->end;
    }
}

/* Keeps what is in flight for a range that is changing out of the cache, and from later reads. */
void fetch_mark_overwritten(struct fs *fs, struct content *content, uint64_t from, uint64_t to)
{
    held_drop(fs, content, from, to);
    mark_spans(&content->reads, from, to);
    /* Write-back moves whole pages, whichever of their bytes changed. */
    mark_spans(&content->fetches, align_down(from, BLOCK_BYTES), align_up(to, BLOCK_BYTES));
}

static bool any_overwritten(const struct content *content, uint64_t before)
{
    list_for_each (link, &content->fetches) {
        const struct fetch *fetch = container_of(link, struct fetch, span.link);
        if (fetch->span.overwritten && fetch->serial < before)
            return true;
    }
    return false;
}

/* Waits until the changes made so far may reach the device. */
void fetch_await_overwritten(struct fs *fs, struct content *content)
{
    uint64_t before = fs->fetch_serial;
    while (any_overwritten(content, before))
        fs_wait(fs);
}
