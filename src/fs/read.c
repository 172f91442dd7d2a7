/*
 * The dispatcher: routes a read by size, copies what is cached, and has the rest fetched.
 *
 * What is cached is copied at once, under one hold of the lock, and the rest cannot change on the
 * device before it has been fetched. So a read is a snapshot, and never has to start again.
 */
#include "fs/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#define QUEUE_DEPTH 256

/* What one reader may have in flight: it bounds the memory outside the cache. */
#define FULL_FETCHES 512
#define FULL_BYTES (6 * MIB)

int fs_reader_open(struct fs *fs, struct fs_reader **opened)
{
    struct fs_reader *reader = calloc(1, sizeof(*reader));
    int result = reader ? io_queue_open(QUEUE_DEPTH, &reader->queue) : -ENOMEM;
    if (result != 0) {
        free(reader);
        return result;
    }
    reader->fs = fs;
    list_init(&reader->unjudged_reads);
    list_init(&reader->unjudged_fetches);
    *opened = reader;
    return 0;
}

void fs_reader_close(struct fs_reader *reader)
{
    if (!reader)
        return;
    fs_reader_drain(reader);
    io_queue_close(reader->queue);
    free(reader);
}

/* Notes that one thing a read waited for is done. After the last, it goes on `finished`. */
void read_release(struct fs *fs, struct fs_read *read, struct list *finished)
{
    if (--read->waiting)
        return;
    if (read->admit && !read->error && !read->span.overwritten)
        cache_fine_admit(fs->cache, &read->inode->content->cached, read->offset, read->buffer,
                         (uint32_t)(read->span.end - read->offset), &read->verdict);
    if (read->sample.weight)
        latency_add(read->missed ? &fs->counts.miss_latency : &fs->counts.hit_latency,
                    clock_ns() - read->sample.began, read->sample.weight);
    list_remove(&read->span.link);
    list_append(finished, &read->link);
}

void read_finish_all(struct list *finished)
{
    while (!list_empty(finished)) {
        struct fs_read *read = container_of(list_pop(finished), struct fs_read, link);
        read->done(read, read->error ? read->error : (ssize_t)(read->span.end - read->offset));
    }
}

/* A read's progress through its range: bytes from `gap` up to where it is were not cached. */
struct walk {
    struct fs_reader *reader;
    struct fs_read *read;
    enum fetch_purpose purpose;
    uint64_t gap;
    bool missed;
};

static void fetch_gap(struct walk *walk, uint64_t end)
{
    if (walk->gap == end)
        return;
    struct fs_read *read = walk->read;
    unsigned waiting = read->waiting;
    int result = fetch_range(walk->reader, read->inode, walk->gap, end, walk->purpose, read);
    if (result != 0)
        read->error = result;
    /* What was read ahead for it and has arrived is a hit, whether cached or held. */
    walk->missed |= walk->purpose != FETCH_HELD || read->waiting != waiting;
}

/* Copies what a page has of its bytes [at, end). */
static void copy_page(struct walk *walk, struct cache_page *page, uint32_t at, uint32_t end)
{
    struct fs_read *read = walk->read;
    const char *bytes = cache_page_bytes(walk->reader->fs->cache, page);
    uint64_t start = cache_page_offset(page);
    for (uint32_t stop; at < end; at = stop) {
        bool present = true;
        stop =
            cache_page_is(page, ITEM_PARTIAL) ? ranges_run(&page->present, at, end, &present) : end;
        if (!present)
            continue;
        fetch_gap(walk, start + at);
        memcpy((char *)read->buffer + (start + at - read->offset), bytes + at, stop - at);
        walk->gap = start + stop;
    }
}

/* Brings a read's bytes [from, end). Returns true if any was not in the page cache. */
static bool gather_pages(struct fs_reader *reader, struct fs_read *read, uint64_t from,
                         uint64_t end, enum fetch_purpose purpose, bool small)
{
    struct cache *cache = reader->fs->cache;
    struct walk walk = {reader, read, purpose, from, false};
    for (uint64_t start = align_down(from, BLOCK_BYTES); start < end; start += BLOCK_BYTES) {
        if (start + CACHE_EXPECT_BYTES < end)
            cache_page_expect(cache, &read->inode->content->cached, start + CACHE_EXPECT_BYTES);
        struct cache_page *page = cache_page_find(cache, &read->inode->content->cached, start);
        if (!page)
            continue;
        copy_page(&walk, page, (uint32_t)(max_u64(start, from) - start),
                  (uint32_t)min_u64(end - start, BLOCK_BYTES));
        if (!small)
            cache_page_touch(cache, page);
    }
    fetch_gap(&walk, end);
    return walk.missed;
}

static void route_small(struct fs_reader *reader, struct fs_read *read)
{
    struct fs *fs = reader->fs;
    uint64_t end = read->span.end;
    struct range remainder;
    enum cache_outcome outcome =
        cache_read_small(fs->cache, &read->inode->content->cached, read->buffer, read->offset,
                         (uint32_t)(end - read->offset), &remainder);
    if (outcome == CACHE_FINE_HIT) {
        fs->counts.fine_hits++;
        return;
    }
    bool sequential = readahead_note(reader, read->inode, read->offset, end,
                                     outcome == CACHE_MISS) != FETCH_PAGES;
    if (outcome == CACHE_PAGE_HIT ||
        !gather_pages(reader, read, read->offset + remainder.from, read->offset + remainder.to,
                      sequential ? FETCH_STREAM : FETCH_SECTORS, true)) {
        fs->counts.page_hits++;
        read->inode->content->cached.picks += !sequential;
        return;
    }
    fs->counts.fine_misses++;
    read->missed = true;
    if (!sequential) {
        read->waiting++;
        list_append(&reader->unjudged_reads, &read->link);
    }
}

static void route_large(struct fs_reader *reader, struct fs_read *read)
{
    struct fs *fs = reader->fs;
    enum fetch_purpose purpose = FETCH_UNCACHED;
    if (!read->fills_kernel) {
        bool missed = !cache_page_find(fs->cache, &read->inode->content->cached,
                                       align_down(read->span.end - 1, BLOCK_BYTES));
        purpose = readahead_note(reader, read->inode, read->offset, read->span.end, missed);
    }
    read->missed = !(purpose == FETCH_HELD && read->borrows && held_lend(fs, read)) &&
                   gather_pages(reader, read, read->offset, read->span.end, purpose, false);
    read->inode->content->cached.picks += !read->missed && purpose == FETCH_PAGES;
    if (read->missed)
        fs->counts.page_misses++;
    else
        fs->counts.page_hits++;
}

static void prepare(struct inode *inode, struct fs_read *read)
{
    uint64_t available = inode->attr.size - min_u64(inode->attr.size, read->offset);
    read->inode = inode;
    read->span = (struct fs_span){.start = read->offset,
                                  .end = read->offset + min_u64(read->size, available)};
    read->waiting = 1;
    read->error = 0;
    read->admit = read->missed = false;
    read->sample.weight = 0;
    read->bytes = read->buffer;
    read->loan = NULL;
    list_append(&inode->content->reads, &read->span.link);
}

/* Called with fs.lock, which it releases. */
static void end_start(struct fs *fs, struct fs_read *read)
{
    struct list finished;
    list_init(&finished);
    read_release(fs, read, &finished);
    struct held *loan = read->loan;
    fs_unlock(fs);
    read_finish_all(&finished);
    if (loan) {
        fs_lock(fs);
        held_release(fs, loan);
        fs_unlock(fs);
    }
}

/* Called with fs.lock, which it releases. */
static void start(struct fs_reader *reader, struct inode *inode, struct fs_read *read)
{
    struct fs *fs = reader->fs;
    prepare(inode, read);
    if (read->span.end > read->offset) {
        read->sample = latency_sample(&fs->sampler);
        fs->counts.bytes += read->span.end - read->offset;
        if (unlikely(fs->recording))
            record_add(fs, inode, read->offset, read->span.end, false);
        if (read->size < fs->config.fine_max && !read->fills_kernel)
            route_small(reader, read);
        else
            route_large(reader, read);
    }
    end_start(fs, read);
}

/* A read of our own, which neither the statistics nor the policy hear of. */
void read_start_unseen(struct fs_reader *reader, struct inode *inode, struct fs_read *read,
                       enum fetch_purpose purpose)
{
    prepare(inode, read);
    if (read->span.end > read->offset)
        gather_pages(reader, read, read->offset, read->span.end, purpose, true);
    end_start(reader->fs, read);
}

void fs_read_start(struct fs_reader *reader, struct fs_file *file, struct fs_read *read)
{
    struct inode *inode = file->inode;
    fs_lock(reader->fs);
    if (!(file->flags & O_NOATIME))
        inode_accessed(reader->fs, inode);
    if (read->fills_kernel && !inode->content->kernel_pages) {
        cache_change_begin(&inode->content->cached);
        inode->content->kernel_pages = true;
        content_publish(inode);
    }
    start(reader, inode, read);
}

void fs_read_start_shared(struct fs_reader *reader, uint32_t slot, uint64_t secret,
                          struct fs_read *read)
{
    struct fs *fs = reader->fs;
    fs_lock(fs);
    struct inode *inode =
        slot < cache_arena(fs->cache)->layout.file_count ? fs->shared[slot] : NULL;
    if (inode && inode->content->secret == secret && content_readable_in_process(inode->content)) {
        start(reader, inode, read);
        return;
    }
    fs_unlock(fs);
    read->done(read, -ESTALE);
}

void fs_reader_submit(struct fs_reader *reader)
{
    io_queue_submit(reader->queue);
    if (list_empty(&reader->unjudged_reads) && list_empty(&reader->unjudged_fetches))
        return;

    /* The policy, with its mixture, runs while the device works. */
    struct fs *fs = reader->fs;
    struct list finished;
    list_init(&finished);
    fs_lock(fs);
    fetch_judge(reader);
    while (!list_empty(&reader->unjudged_reads)) {
        struct fs_read *read =
            container_of(list_pop(&reader->unjudged_reads), struct fs_read, link);
        read->verdict = cache_miss(fs->cache, &read->inode->content->cached, read->offset,
                                   (uint32_t)(read->span.end - read->offset));
        read->admit = true;
        read_release(fs, read, &finished);
    }
    fs_signal(fs);
    fs_unlock(fs);
    read_finish_all(&finished);
}

bool fs_reader_poll(struct fs_reader *reader)
{
    fs_reader_submit(reader);
    return io_queue_reap(reader->queue) != 0;
}

void fs_reader_drain(struct fs_reader *reader)
{
    fs_reader_submit(reader);
    while (io_queue_pending(reader->queue))
        io_queue_wait(reader->queue);
}

unsigned fs_reader_pending(const struct fs_reader *reader)
{
    return io_queue_pending(reader->queue) + !list_empty(&reader->unjudged_reads);
}

bool fs_reader_full(const struct fs_reader *reader)
{
    return reader->bytes >= FULL_BYTES || io_queue_pending(reader->queue) >= FULL_FETCHES;
}

int fs_reader_fd(const struct fs_reader *reader)
{
    return io_queue_fd(reader->queue);
}
