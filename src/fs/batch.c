/*
 * One batch of write-back: dirty pages of any number of files, in flight together.
 *
 * 1. The device never sees a page change. Most are copied out, so that no writer waits for them.
 *    Long stretches of new pages, seldom written twice, are lent instead, and a writer waits.
 * 2. A new extent, or a larger size, is recorded only after its data has been written.
 * 3. A page stays in the cache until its extent is in the file's map, so reads never miss it.
 */
#include "base/clock.h"
#include "base/log.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BATCH_PAGES 1024
#define BATCH_FILES 256
#define RUN_PAGES 256
#define LEND_PAGES_MIN 16
#define QUEUE_DEPTH 64
#define GENTLE_DEPTH 4
#define READING_LASTS (2 * NS_PER_MS)

/* A page, and for the first page of a run the write of that run. */
struct entry {
    struct cache_page *page;
    uint64_t offset;
    struct page_credit credit;
    uint16_t from, to; /* the sectors to write: all, unless the page is partial */
    bool read_first;   /* they hold bytes that the page lacks */

    struct extent run;
    bool fresh; /* the run's blocks have just been allocated */
    int result;

    struct io io; /* of the stretch of a run that starts here */
    struct entry *head;
};

struct member {
    struct inode *inode;
    unsigned first, end; /* its entries, in order of offset */
    uint64_t size;       /* when they were taken */
    uint64_t whole_size; /* a size that covers no dirty page once they are written */
    bool times;
};

struct batch {
    struct fs *fs;
    struct io_queue *queue;
    char *buffer; /* a block for each entry */
    uint64_t fetches_seen, reading_until;
    unsigned entry_count, member_count;
    struct member members[BATCH_FILES];
    struct entry entries[BATCH_PAGES];
};

int batch_create(struct fs *fs)
{
    struct batch *batch = fs->batch = calloc(1, sizeof(*batch));
    if (!batch)
        return -ENOMEM;
    batch->fs = fs;
    batch->buffer = device_buffer(BATCH_PAGES * BLOCK_BYTES);
    return batch->buffer ? io_queue_open(QUEUE_DEPTH, &batch->queue) : -ENOMEM;
}

void batch_destroy(struct batch *batch)
{
    if (!batch)
        return;
    io_queue_close(batch->queue);
    free(batch->buffer);
    free(batch);
}

int batch_uring_refusal(const struct batch *batch)
{
    return io_queue_refusal(batch->queue);
}

static struct entry describe(const struct fs *fs, struct cache_page *page)
{
    struct entry entry = {
        .page = page, .offset = cache_page_offset(page), .credit = page->credit, .to = BLOCK_BYTES};
    if (cache_page_is(page, ITEM_PARTIAL)) {
        const struct ranges *present = &page->present;
        entry.from = (uint16_t)align_down(present->at[0].from, fs->device->sector);
        entry.to = (uint16_t)align_up(present->at[present->count - 1].to, fs->device->sector);
        entry.read_first = present->at[0].from != entry.from || present->at[0].to != entry.to;
    }
    return entry;
}

static int by_offset(const void *a, const void *b)
{
    uint64_t left = ((const struct entry *)a)->offset, right = ((const struct entry *)b)->offset;
    return (left > right) - (left < right);
}

/* Takes the pages that are dirty now, running the batch whenever it fills. */
void batch_add(struct batch *batch, struct inode *inode, bool times, bool spare_kept)
{
    struct fs *fs = batch->fs;
    fs_lock(fs);
    struct content *content = inode->content;
    uint64_t spared = content && spare_kept ? content->cached.kept : 0;
    uint64_t left = content ? content->cached.dirty.count - spared : 0;
    uint64_t first_size = content && !spared ? inode->attr.size : 0;
    if (spared)
        inode_queue(fs, inode);
    do {
        struct member *member = &batch->members[batch->member_count++];
        *member = (struct member){
            .inode = inode, .first = batch->entry_count, .size = inode->attr.size, .times = times};
        inode->references++;
        /* A failed write can drop pages that were counted. */
        for (; left && batch->entry_count < BATCH_PAGES; left--) {
            struct cache_page *page = cache_page_begin_writing(fs->cache, &content->cached);
            if (page) {
                batch->entries[batch->entry_count++] = describe(fs, page);
                content->size_held = true;
            }
        }
        member->end = batch->entry_count;
        member->whole_size = left ? 0 : first_size;
        fs_unlock(fs);
        qsort(batch->entries + member->first, member->end - member->first, sizeof(struct entry),
              by_offset);
        if (batch->entry_count == BATCH_PAGES || batch->member_count == BATCH_FILES)
            batch_run(batch);
        fs_lock(fs);
    } while (left);
    fs_unlock(fs);
}

static char *block_of(const struct batch *batch, const struct entry *entry)
{
    return batch->buffer + (size_t)(entry - batch->entries) * BLOCK_BYTES;
}

static void note_result(struct io *io, int result)
{
    if (result != 0)
        container_of(io, struct entry, io)->head->result = result;
}

/* Queues `count` pages of the run that `head` begins, from `entry` on. */
static void transfer(struct batch *batch, struct entry *head, struct entry *entry, unsigned count,
                     char *bytes, bool write)
{
    uint64_t block = head->run.physical + (uint64_t)(entry - head);
    entry->head = head;
    entry->io =
        (struct io){.device = batch->fs->device,
                    .buffer = bytes + entry->from,
                    .offset = block * BLOCK_BYTES + entry->from,
                    .length = (uint32_t)((count - 1) * BLOCK_BYTES) + entry->to - entry->from,
                    .write = write,
                    .done = note_result};
    io_queue_add(batch->queue, &entry->io);
}

/* While reads are missing and nobody waits for it, write-back leaves the device mostly to them. */
static unsigned depth_now(struct batch *batch)
{
    struct fs *fs = batch->fs;
    uint64_t now = clock_ns();
    fs_lock(fs);
    if (fs->fetch_serial != batch->fetches_seen)
        batch->reading_until = now + READING_LASTS;
    batch->fetches_seen = fs->fetch_serial;
    bool awaited = fs->gate_next - fs->gate_serving > 1 || !upkeep_is_caller(fs) ||
                   cache_dirty_pages(fs->cache) > cache_dirty_limit(fs->cache) * 3 / 4;
    fs_unlock(fs);
    return now < batch->reading_until && !awaited ? GENTLE_DEPTH : QUEUE_DEPTH;
}

static void await_transfers(struct batch *batch)
{
    while (io_queue_pending(batch->queue)) {
        io_queue_limit(batch->queue, depth_now(batch));
        io_queue_wait(batch->queue);
    }
}

static bool is_whole(const struct entry *entry)
{
    return entry->to - entry->from == BLOCK_BYTES && !entry->read_first;
}

/* Sets `run` to the blocks for as many of `count` pages as one write can take. */
static void place_run(struct fs *fs, const struct content *content, struct entry *entry,
                      unsigned count, const struct extent *previous)
{
    unsigned length = 1;
    while (length < min_u64(count, RUN_PAGES) && is_whole(entry) && is_whole(entry + length) &&
           entry[length].offset == entry->offset + length * BLOCK_BYTES)
        length++;

    uint64_t block = entry->offset / BLOCK_BYTES;
    struct extent extent;
    fs_lock(fs);
    bool found = extent_map_find(&content->extents, block, &extent);
    uint64_t goal = blocks_goal(content, block);
    fs_unlock(fs);

    entry->run = (struct extent){.logical = block, .count = 1};
    if (found && extent.logical <= block) {
        entry->run.physical = extent.physical + (block - extent.logical);
        entry->run.count = (uint32_t)min_u64(length, extent.logical + extent.count - block);
        entry->run.unwritten = extent.unwritten;
        return;
    }
    if (previous)
        goal = previous->physical + (block - previous->logical);
    length = (unsigned)min_u64(length, found ? extent.logical - block : length);
    struct extent allocated = entry->run;
    entry->result = store_allocate(fs->store, goal, length, &allocated);
    entry->fresh = entry->result == 0;
    if (entry->fresh)
        entry->run = (struct extent){block, allocated.physical, allocated.count, false};
    else
        store_unreserve(fs->store, 1, 0);
}

/* Finds every page its place, and reads the sectors that partial pages fill only in part. */
static void place(struct batch *batch, const struct member *member)
{
    const struct extent *previous = NULL;
    for (unsigned i = member->first; i < member->end; i += batch->entries[i].run.count) {
        struct entry *entry = &batch->entries[i];
        place_run(batch->fs, member->inode->content, entry, member->end - i, previous);
        previous = entry->result == 0 ? &entry->run : NULL;
        if (entry->read_first)
            transfer(batch, entry, entry, 1, block_of(batch, entry), false);
    }
}

static void copy_out(struct batch *batch, const struct entry *entry)
{
    const char *bytes = cache_page_bytes(batch->fs->cache, entry->page);
    for (uint32_t at = entry->from, stop; at < entry->to; at = stop) {
        bool present = true;
        stop = cache_page_is(entry->page, ITEM_PARTIAL)
                   ? ranges_run(&entry->page->present, at, entry->to, &present)
                   : entry->to;
        if (present)
            memcpy(block_of(batch, entry) + at, bytes + at, stop - at);
    }
}

/* How many pages from `entry` on are new, lie together in memory, and end before the file does. */
static unsigned lendable(const struct batch *batch, const struct member *member,
                         const struct entry *entry, unsigned limit)
{
    const struct cache *cache = batch->fs->cache;
    unsigned count = 0;
    while (count < limit && cache_page_is(entry[count].page, ITEM_STREAM) &&
           !cache_page_is(entry[count].page, ITEM_DIRTY) &&
           entry[count].offset + BLOCK_BYTES <= member->size &&
           cache_page_bytes(cache, entry[count].page) ==
               cache_page_bytes(cache, entry->page) + count * BLOCK_BYTES)
        count++;
    return count;
}

/* Queues a run's writes. They start only once the caller has waited for earlier reads. */
static void queue_run(struct batch *batch, const struct member *member, struct entry *head)
{
    struct content *content = member->inode->content;
    struct entry *copied = head, *end = head + head->run.count;
    for (struct entry *entry = head; entry < end;) {
        unsigned count = lendable(batch, member, entry, (unsigned)(end - entry));
        if (count < LEND_PAGES_MIN) {
            copy_out(batch, entry++);
            continue;
        }
        if (copied < entry)
            transfer(batch, head, copied, (unsigned)(entry - copied), block_of(batch, copied),
                     true);
        transfer(batch, head, entry, count, cache_page_bytes(batch->fs->cache, entry->page), true);
        content->lent_from =
            min_u64(content->lent_to ? content->lent_from : UINT64_MAX, entry->offset);
        content->lent_to = max_u64(content->lent_to, entry->offset + count * BLOCK_BYTES);
        copied = entry += count;
    }
    if (copied < end)
        transfer(batch, head, copied, (unsigned)(end - copied), block_of(batch, copied), true);
}

static void write_runs(struct batch *batch, const struct member *member)
{
    struct fs *fs = batch->fs;
    for (unsigned i = member->first; i < member->end; i += batch->entries[i].run.count) {
        struct entry *entry = &batch->entries[i];
        if (entry->result == 0 && store_failed(fs->store))
            entry->result = -EROFS;
        if (entry->result != 0)
            continue;
        fs_lock(fs);
        queue_run(batch, member, entry);
        fetch_await_overwritten(fs, member->inode->content);
        fs_unlock(fs);
        if (entry->run.count == RUN_PAGES)
            io_queue_submit(batch->queue);
    }
}

static void raise_disk_size(struct inode *inode, uint64_t size)
{
    if (size > inode->content->disk_size) {
        inode->content->disk_size = size;
        inode->attr_dirty = true;
    }
}

static void record_run(struct fs *fs, const struct member *member, struct entry *entry)
{
    struct extent run = entry->run;
    bool changes_extents = entry->fresh || run.unwritten;
    run.unwritten = false;
    if (entry->result != 0) {
        if (entry->fresh)
            store_deallocate(fs->store, &run);
        return;
    }
    if (changes_extents)
        store_lock(fs->store);
    fs_lock(fs);
    raise_disk_size(member->inode, min_u64(member->size, (run.logical + run.count) * BLOCK_BYTES));
    fs_unlock(fs);
    if (changes_extents) {
        entry->result = blocks_record(fs, member->inode, &run, entry->fresh);
        store_unlock(fs->store);
    }
}

/* Lets go of a member's pages. Those that could not be written are dropped, as Linux does. */
static void release_pages(struct batch *batch, const struct member *member)
{
    struct fs *fs = batch->fs;
    struct content *content = member->inode->content;
    cache_change_begin(&content->cached);
    for (unsigned i = member->first; i < member->end; i += batch->entries[i].run.count) {
        const struct entry *head = &batch->entries[i];
        for (const struct entry *entry = head; entry < head + head->run.count; entry++) {
            cache_page_end_writing(fs->cache, &content->cached, entry->page, head->result == 0);
            content->delayed -= entry->credit.blocks;
            if (entry->credit.meta_bytes)
                store_unreserve(fs->store, 0, entry->credit.meta_bytes);
        }
    }
    for (unsigned i = member->first; i < member->end; i += batch->entries[i].run.count) {
        const struct entry *head = &batch->entries[i];
        if (head->result == 0)
            continue;
        uint64_t end = head->offset + head->run.count * BLOCK_BYTES;
        cache_invalidate(fs->cache, &content->cached, head->offset, end);
        fetch_mark_overwritten(fs, content, head->offset, end);
        content->write_errors++;
        fs->lost_writes = true;
    }
    content->size_held = false;
    content->lent_to = 0;
    content_publish(member->inode);
    fs_signal(fs);
}

static void finish(struct batch *batch, const struct member *member)
{
    struct fs *fs = batch->fs;
    struct inode *inode = member->inode;
    fs_lock(fs);
    const struct content *content = inode->content;
    uint64_t stored_size = content ? content->disk_size : 0;
    fs_unlock(fs);
    int failure = 0;
    for (unsigned i = member->first; content && i < member->end; i += batch->entries[i].run.count) {
        record_run(fs, member, &batch->entries[i]);
        failure = failure ? failure : batch->entries[i].result;
    }
    if (failure)
        log_error("%s: data written to inode %llu is lost: %s", fs->device->name,
                  (unsigned long long)inode->attr.ino, error_name(failure));

    fs_lock(fs);
    if (content) {
        if (member->first < member->end)
            release_pages(batch, member);
        raise_disk_size(inode, member->whole_size);
        /* A queued inode stays in memory, and so does its failure until an fsync reports it. */
        if (content->write_errors != content->write_errors_reported)
            inode_queue(fs, inode);
    }
    bool grew = content && content->disk_size != stored_size;
    bool store = inode->attr_dirty && (member->times || grew);
    fs_unlock(fs);
    if (store && fs_hold(fs) == 0) {
        inode_store(fs, inode);
        store_unlock(fs->store);
    }
    inode_put(fs, inode, 1);
}

void batch_run(struct batch *batch)
{
    for (unsigned i = 0; i < batch->member_count; i++)
        place(batch, &batch->members[i]);
    await_transfers(batch);
    for (unsigned i = 0; i < batch->member_count; i++)
        write_runs(batch, &batch->members[i]);
    await_transfers(batch);
    for (unsigned i = 0; i < batch->member_count; i++)
        finish(batch, &batch->members[i]);
    batch->member_count = batch->entry_count = 0;
}
