/*
 * Warm restart: a clean stop lists what the caches hold, and the next start reads it back.
 *
 * 1. The list names ranges, never bytes, which are read as any read would. So a list that is stale
 *    or wrong costs some reads and nothing else.
 * 2. What is read back takes only free memory, and counts as neither hit nor miss.
 */
#include "fs/hot_store.h"
#include "fs/internal.h"

#include <stdlib.h>
#include <string.h>

#define BATCH_READS 128

/* Reading across a gap this long costs less than a second read. */
#define GAP_MAX BLOCK_BYTES

/* One read, of neighbouring ranges. */
struct group {
    struct fs_read read;
    struct fs_span span; /* lasts until they are cached, which is longer than the read's own */
    struct fs *fs;
    struct hot_cursor first;
    unsigned ranges;
    ssize_t result;
    bool done;
};

struct warm {
    struct hot_list list;
    struct hot_cursor cursor; /* at the first range that is left */
    bool more;
    struct group groups[BATCH_READS];
};

void warm_load(struct fs *fs)
{
    struct hot_list list;
    if (!fs->config.warm || hot_store_get(fs, &list) != 0)
        return;
    fs->warm = calloc(1, sizeof(*fs->warm));
    if (!fs->warm) {
        free(list.bytes);
        return;
    }
    fs->warm->list = list;
    fs->warm->more = hot_list_next(&list, &fs->warm->cursor);
    fs->warm_counts = (struct fs_warm_counts){.running = true, .total_bytes = list.covered};
}

/* Call when everything is durable and no other thread runs. Like a model, it is a head start. */
void warm_save(struct fs *fs)
{
    if (!fs->config.warm || fs_read_only(fs))
        return;
    /* Until the last list has been read back, it says more than the caches do. */
    if (fs->warm) {
        hot_store_put(fs, &fs->warm->list);
        return;
    }
    struct hot_list list;
    if (hot_list_make(fs->cache, &list) == 0 && (list.size || fs->warm_counts.total_bytes))
        hot_store_put(fs, &list);
    free(list.bytes);
}

void warm_free(struct fs *fs)
{
    if (fs->warm)
        free(fs->warm->list.bytes);
    free(fs->warm);
    fs->warm = NULL;
}

static void note_done(struct fs_read *read, ssize_t result)
{
    struct group *group = container_of(read, struct group, read);
    struct fs *fs = group->fs;
    fs_lock(fs);
    group->result = result;
    group->done = true;
    fs_signal(fs);
    fs_unlock(fs);
}

static uint32_t item_size_of(const struct hot_range *range)
{
    return range->kind == CACHE_KIND_FINE ? range->size : BLOCK_BYTES;
}

/* Takes the next ranges off the list. Returns their bytes. */
static uint64_t gather(struct warm *warm, struct group *group)
{
    const struct hot_range *first = &group->first.range, *next = &warm->cursor.range;
    *group = (struct group){.first = warm->cursor, .span.start = next->offset};
    uint64_t bytes = 0;
    do {
        group->ranges++;
        group->span.end = next->offset + next->size;
        bytes += next->size;
        warm->more = hot_list_next(&warm->list, &warm->cursor);
    } while (warm->more && next->ino == first->ino && next->kind == first->kind &&
             next->offset - group->span.end <= GAP_MAX &&
             next->offset + next->size - first->offset <= HOT_RANGE_MAX);
    return bytes;
}

/* Returns false if the group is not to be read. */
static bool start(struct fs_reader *reader, struct inode *inode, struct group *group)
{
    struct fs *fs = group->fs = reader->fs;
    const struct hot_range *first = &group->first.range;
    bool fine = first->kind == CACHE_KIND_FINE;
    uint32_t size = (uint32_t)(group->span.end - group->span.start);
    fs_lock(fs);
    bool useful = (!fine || fs->config.fine_max) && inode->attr.nlink &&
                  cache_has_free_room(fs->cache, item_size_of(first));
    void *buffer = useful ? pool_get(&fs->buffers, size) : NULL;
    if (!buffer) {
        fs_unlock(fs);
        return false;
    }
    group->read = (struct fs_read){
        .buffer = buffer, .offset = group->span.start, .size = size, .done = note_done};
    list_append(&inode->content->reads, &group->span.link);
    read_start_unseen(reader, inode, &group->read, fine ? FETCH_SECTORS : FETCH_UNCACHED);
    return true;
}

/* Locked. A clean page must have a block under it; a fine item must lie within the file. */
static void restore_range(struct fs *fs, struct content *content, const struct group *group,
                          const struct hot_range *range)
{
    uint64_t end = group->span.start + (uint64_t)group->result;
    uint32_t size = item_size_of(range);
    for (uint64_t at = range->offset; at < min_u64(range->offset + range->size, end); at += size) {
        struct extent extent;
        bool sound = range->kind == CACHE_KIND_FINE
                         ? at + size <= end
                         : extent_map_find(&content->extents, at / BLOCK_BYTES, &extent) &&
                               extent.logical <= at / BLOCK_BYTES && !extent.unwritten;
        if (sound)
            cache_restore(fs->cache, &content->cached, range->kind, at,
                          (const char *)group->read.buffer + (at - group->span.start), size);
    }
}

static void finish(struct fs *fs, struct inode *inode, struct group *group)
{
    fs_lock(fs);
    /* It may be sharing another thread's fetch. */
    while (!group->done)
        fs_wait(fs);
    if (group->result > 0 && !group->span.overwritten) {
        memset((char *)group->read.buffer + group->result, 0,
               group->read.size - (size_t)group->result);
        struct hot_cursor cursor = group->first;
        for (unsigned i = 0; i < group->ranges; i++, hot_list_next(&fs->warm->list, &cursor))
            restore_range(fs, inode->content, group, &cursor.range);
    }
    list_remove(&group->span.link);
    fs_unlock(fs);
    pool_put(&fs->buffers, group->read.buffer, group->read.size);
}

/* NULL if it is gone, or is no regular file. */
static struct inode *get_file(struct fs *fs, uint64_t ino)
{
    struct inode *inode;
    store_lock(fs->store);
    int result = inode_get(fs, ino, &inode);
    store_unlock(fs->store);
    if (result != 0)
        return NULL;
    if (inode_load_content(fs, inode) == 0)
        return inode;
    inode_put(fs, inode, 1);
    return NULL;
}

/* Reads back some ranges of one file. Returns their bytes. */
static uint64_t read_batch(struct fs *fs, struct fs_reader *reader)
{
    struct warm *warm = fs->warm;
    uint64_t ino = warm->cursor.range.ino, bytes = 0;
    struct inode *inode = get_file(fs, ino);
    unsigned count = 0;
    while (warm->more && warm->cursor.range.ino == ino && count < BATCH_READS &&
           !fs_reader_full(reader)) {
        bytes += gather(warm, &warm->groups[count]);
        count += inode && start(reader, inode, &warm->groups[count]);
    }
    fs_reader_drain(reader);
    for (unsigned i = 0; i < count; i++)
        finish(fs, inode, &warm->groups[i]);
    inode_put(fs, inode, 1);
    return bytes;
}

/* For the thread that prefetches, with nothing in flight. Returns true if there is more to do. */
bool warm_step(struct fs *fs, struct fs_reader *reader)
{
    if (!fs->warm)
        return false;
    uint64_t bytes = fs->warm->more ? read_batch(fs, reader) : 0;
    struct fs_warm_counts *counts = &fs->warm_counts;
    bool more = fs->warm->more;
    fs_lock(fs);
    counts->running = more;
    counts->done_bytes =
        min_u64(more ? counts->done_bytes + bytes : UINT64_MAX, counts->total_bytes);
    fs_unlock(fs);
    if (!more)
        warm_free(fs);
    return more;
}
