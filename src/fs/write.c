/*
 * Writes go into the page cache. Space is promised here and allocated at write-back, so ENOSPC
 * reaches the call that asked. A write to part of an uncached block makes a partial page and does
 * not read the block.
 */
#include "base/blocking.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>

/* Readers see a write of up to this much whole or not at all. */
#define CHUNK_BYTES (128 * KIB)

/* Why a chunk could not start. */
enum {
    NEEDS_FRAMES = 1,
    NEEDS_BLOCK_READ,
};

struct chunk {
    const char *bytes; /* NULL for zeros, which do not raise the size */
    uint64_t from, to;
    uint64_t done;         /* bytes written */
    uint64_t crowded_page; /* for NEEDS_BLOCK_READ */
    enum room_turn turn;
};

static bool find_block(const struct content *content, uint64_t offset, struct extent *extent)
{
    return extent_map_find(&content->extents, offset / BLOCK_BYTES, extent) &&
           extent->logical <= offset / BLOCK_BYTES;
}

/* What writing back the page at `start` will take, unless it is promised already. */
static struct page_credit credit_needed(struct fs *fs, struct content *content, uint64_t start,
                                        const struct extent *extent)
{
    const struct cache_page *page = cache_page_find(fs->cache, &content->cached, start);
    if ((extent && !extent->unwritten) || (page && cache_page_is(page, ITEM_DIRTY | ITEM_WRITING)))
        return (struct page_credit){0};
    const struct cache_page *before =
        start ? cache_page_find(fs->cache, &content->cached, start - BLOCK_BYTES) : NULL;
    bool follows = before && cache_page_is(before, ITEM_DIRTY) && before->credit.meta_bytes;
    return (struct page_credit){!extent, follows ? STORE_META_NEXT_EXTENT : STORE_META_EXTENT};
}

/* Writes the chunk's bytes [from, to), which lie in one page. */
static int write_page(struct fs *fs, struct inode *inode, const struct chunk *chunk, uint64_t from,
                      uint64_t to)
{
    const char *bytes = chunk->bytes ? chunk->bytes + (from - chunk->from) : NULL;
    struct content *content = inode->content;
    uint64_t start = align_down(from, BLOCK_BYTES);
    struct extent extent;
    bool mapped = find_block(content, start, &extent);
    struct page_credit credit = credit_needed(fs, content, start, mapped ? &extent : NULL);
    int result =
        credit.meta_bytes ? fs_reserve(fs, chunk->turn, credit.blocks, credit.meta_bytes) : 0;
    if (result != 0)
        return result;
    uint64_t dirty = content->cached.dirty.count;
    struct cache_page *page = cache_page_dirty(fs->cache, &content->cached, start);
    if (!page) {
        store_unreserve(fs->store, credit.blocks, credit.meta_bytes);
        keep_release_some(fs);
        return NEEDS_FRAMES;
    }
    if (content->cached.dirty.count != dirty)
        keep_note_dirty(fs, content, start);
    if (credit.meta_bytes)
        page->credit = credit;
    content->delayed += credit.blocks;

    cache_page_store(fs->cache, page, (uint32_t)(from - start), bytes, (uint32_t)(to - from));
    if (!mapped || extent.unwritten)
        cache_page_complete(fs->cache, page, NULL);
    return 0;
}

/* Checks beforehand for what could otherwise stop a chunk half way. */
static int check_chunk(struct fs *fs, struct content *content, struct chunk *chunk)
{
    uint64_t first = align_down(chunk->from, BLOCK_BYTES);
    uint64_t last = align_down(chunk->to - 1, BLOCK_BYTES);
    if (cache_dirty_pages(fs->cache) + (last - first) / BLOCK_BYTES >= cache_dirty_limit(fs->cache))
        return NEEDS_FRAMES;
    for (uint64_t start = max_u64(first, content->lent_from);
         start <= last && start < content->lent_to; start += BLOCK_BYTES) {
        const struct cache_page *page = cache_page_find(fs->cache, &content->cached, start);
        if (page && cache_page_is(page, ITEM_WRITING))
            return NEEDS_FRAMES;
    }
    for (uint64_t start = first;; start = last) {
        const struct cache_page *page = cache_page_find(fs->cache, &content->cached, start);
        uint64_t from = max_u64(start, chunk->from), to = min_u64(start + BLOCK_BYTES, chunk->to);
        if (page && !cache_page_accepts(page, (uint32_t)(from - start), (uint32_t)(to - from))) {
            chunk->crowded_page = start;
            return NEEDS_BLOCK_READ;
        }
        if (start == last)
            return 0;
    }
}

/* Returns 0 if it wrote anything; otherwise -errno, or what it needs. */
static int write_chunk(struct fs *fs, struct inode *inode, struct chunk *chunk)
{
    struct content *content = inode->content;
    int result = check_chunk(fs, content, chunk);
    if (result != 0)
        return result;

    cache_change_begin(&content->cached);
    uint64_t at = chunk->from;
    while (at < chunk->to) {
        uint64_t stop = min_u64(align_down(at, BLOCK_BYTES) + BLOCK_BYTES, chunk->to);
        cache_page_expect(fs->cache, &content->cached,
                          align_down(at, BLOCK_BYTES) + CACHE_EXPECT_BYTES);
        result = write_page(fs, inode, chunk, at, stop);
        if (result != 0)
            break;
        at = stop;
    }
    chunk->done = at - chunk->from;
    if (chunk->done) {
        cache_fine_update(fs->cache, &content->cached, chunk->from, chunk->bytes,
                          (uint32_t)chunk->done);
        fetch_mark_overwritten(fs, content, chunk->from, at);
        if (chunk->bytes)
            inode->attr.size = max_u64(inode->attr.size, at);
        inode_modified(fs, inode);
        upkeep_note_dirty(fs);
    }
    content_publish(inode);
    return chunk->done ? 0 : result;
}

/* Reads the block under a partial page that has too many separate ranges. */
static int complete_page(struct fs *fs, struct content *content, uint64_t start)
{
    struct extent extent;
    fs_lock(fs);
    find_block(content, start, &extent);
    fs_unlock(fs);
    void *block = pool_get(&fs->buffers, BLOCK_BYTES);
    if (!block)
        return -ENOMEM;
    int result = device_read(fs->device, block, BLOCK_BYTES,
                             (extent.physical - extent.logical) * BLOCK_BYTES + start);

    /* Nobody else writes to the file, so a page that is still partial is the same one. */
    fs_lock(fs);
    struct cache_page *page = cache_page_find(fs->cache, &content->cached, start);
    if (page && result == 0)
        cache_page_complete(fs->cache, page, block);
    fs_unlock(fs);
    pool_put(&fs->buffers, block, BLOCK_BYTES);
    return result == 0 ? 0 : -EIO;
}

/* As write_chunk(), but sees to what the chunk needs. */
static int write_chunk_waiting(struct fs *fs, struct inode *inode, struct chunk *chunk)
{
    for (;;) {
        fs_lock(fs);
        int result = fs_read_only(fs) ? -EROFS : write_chunk(fs, inode, chunk);
        fs_unlock(fs);
        if (result == NEEDS_FRAMES)
            writeback_make_room(fs);
        else if (result != NEEDS_BLOCK_READ ||
                 (result = complete_page(fs, inode->content, chunk->crowded_page)) != 0)
            return result;
    }
}

/* Returns the bytes written, or -errno if there were none. */
static ssize_t write_range(struct fs *fs, struct inode *inode, const char *bytes, uint64_t from,
                           uint64_t to)
{
    uint64_t at = from;
    int result = 0;
    while (at < to && result == 0) {
        struct chunk chunk = {.bytes = bytes ? bytes + (at - from) : NULL, .from = at, .to = to};
        if (to - at > CHUNK_BYTES)
            chunk.to = align_down(at + CHUNK_BYTES, BLOCK_BYTES);
        do
            result = write_chunk_waiting(fs, inode, &chunk);
        while (fs_retry_for_room(fs, result, &chunk.turn));
        at += chunk.done;
    }
    return at > from ? (ssize_t)(at - from) : result;
}

/* Zeroes a range within one block, unless it reads as zeros already. Needs no space. */
int write_zeros(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    struct content *content = inode->content;
    struct extent extent;
    fs_lock(fs);
    bool has_bytes = cache_page_find(fs->cache, &content->cached, align_down(from, BLOCK_BYTES)) ||
                     (find_block(content, from, &extent) && !extent.unwritten);
    fs_unlock(fs);
    ssize_t result = has_bytes ? write_range(fs, inode, NULL, from, to) : 0;
    return result < 0 ? (int)result : 0;
}

/* Readies the file's last block for the size to rise, by anything but a write from the end. */
int write_zero_tail(struct fs *fs, struct inode *inode, uint64_t new_size)
{
    /* The size changes only under content.change, which the caller holds. */
    uint64_t size = inode->attr.size;
    uint64_t end = min_u64(new_size, align_up(size, BLOCK_BYTES));
    return size < end ? write_zeros(fs, inode, size, end) : 0;
}

ssize_t fs_pwrite(struct fs *fs, struct fs_file *file, const void *buffer, size_t size,
                  uint64_t offset)
{
    if (size == 0)
        return 0;
    if (offset >= STORE_FILE_MAX)
        return -EFBIG;
    struct inode *inode = file->inode;
    blocking_lock(&inode->content->change);
    ssize_t result = write_zero_tail(fs, inode, offset);
    if (result == 0)
        result =
            write_range(fs, inode, buffer, offset, offset + min_u64(size, STORE_FILE_MAX - offset));
    if (result > 0) {
        fs_lock(fs);
        fs->writes++;
        fs->written_bytes += (uint64_t)result;
        if (fs->recording)
            record_add(fs, inode, offset, offset + (uint64_t)result, true);
        fs_unlock(fs);
    }
    pthread_mutex_unlock(&inode->content->change);
    return result;
}
