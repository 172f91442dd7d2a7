/* Changing which blocks a file has other than by writing: truncate, punch, preallocate. */
#include "base/blocking.h"
#include "fs/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define BLOCKS_MAX (STORE_FILE_MAX / BLOCK_BYTES)
#define ALLOCATION_MAX (UINT32_C(1) << 24)

/* Where a block would lie if the file were contiguous, so that random writes make it so. */
uint64_t blocks_goal(const struct content *content, uint64_t block)
{
    struct extent before;
    if (!extent_map_find_before(&content->extents, block, &before))
        return 0;
    return before.physical + (block - before.logical);
}

/* Records a run that was a hole (`fresh`), or that was unwritten and now has data. */
int blocks_record(struct fs *fs, struct inode *inode, const struct extent *extent, bool fresh)
{
    uint64_t ino = inode->attr.ino;
    int result = fresh ? store_extent_add(fs->store, ino, extent)
                       : store_extent_mark_written(fs->store, ino, extent->logical, extent->count);
    if (result == 0) {
        fs_lock(fs);
        result = extent_map_set(&inode->content->extents, *extent);
        inode->attr.blocks += fresh ? extent->count : 0;
        fs_unlock(fs);
    }
    return fs_finish_hold(fs, result == 0 ? inode_store(fs, inode) : result);
}

void blocks_discard_dirty(struct fs *fs, struct content *content, uint64_t from, uint64_t to)
{
    uint64_t blocks, meta_bytes;
    cache_discard_dirty(fs->cache, &content->cached, from, to, &blocks, &meta_bytes);
    store_unreserve(fs->store, blocks, meta_bytes);
    content->delayed -= blocks;
}

/*
 * Frees blocks [first, end) in the store, from the top, so that each step leaves a whole file. The
 * first step is made in the caller's hold.
 */
static int free_in_store(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end,
                         bool truncating)
{
    struct content *content = inode->content;
    for (;;) {
        uint64_t freed = 0;
        int result = store_extent_remove(fs->store, inode->attr.ino, first, &end, &freed);
        fs_lock(fs);
        inode->attr.blocks -= freed;
        if (truncating) {
            uint64_t size = end > first ? end * BLOCK_BYTES : inode->attr.size;
            content->disk_size = min_u64(content->disk_size, size);
        }
        content->size_held = result == 0 && end > first;
        fs_unlock(fs);
        result = fs_finish_hold(fs, result == 0 ? inode_store(fs, inode) : result);
        if (result != 0 || end <= first)
            return result;
        store_unlock(fs->store);
        store_lock(fs->store);
    }
}

static int free_in_memory(struct fs *fs, struct inode *inode, uint64_t from, uint64_t end,
                          bool truncating)
{
    struct content *content = inode->content;
    uint64_t first = div_up(from, BLOCK_BYTES);
    fs_lock(fs);
    int result = first < end ? extent_map_remove(&content->extents, first, end) : 0;
    if (result == 0) {
        uint64_t to = min_u64(end * BLOCK_BYTES, align_up(inode->attr.size, BLOCK_BYTES));
        cache_change_begin(&content->cached);
        blocks_discard_dirty(fs, content, first * BLOCK_BYTES, end * BLOCK_BYTES);
        if (from < to) {
            cache_invalidate(fs->cache, &content->cached, from, to);
            fetch_mark_overwritten(fs, content, from, to);
        }
        if (truncating) {
            content->replaced |= from == 0 && inode->attr.size;
            inode->attr.size = from;
        }
        content->size_held = true;
        inode_modified(fs, inode);
        content_publish(inode);
        fetch_await_overwritten(fs, content);
    }
    fs_unlock(fs);
    return result;
}

static bool splits_extent(struct fs *fs, const struct content *content, uint64_t first,
                          uint64_t end)
{
    struct extent extent;
    fs_lock(fs);
    bool splits = extent_map_find(&content->extents, first, &extent) && extent.logical < first &&
                  extent.logical + extent.count > end;
    fs_unlock(fs);
    return splits;
}

/*
 * Frees the whole blocks from byte `from` up to block `end`; with `truncating`, ends the file.
 *
 * A hole in the middle of an extent adds a row, and once memory has the hole the store must not
 * refuse it. So room is checked inside the gate, where write-back cannot join extents, and in the
 * hold that adds the row. No extent passes BLOCKS_MAX, so a truncation never needs room.
 */
static int free_range(struct fs *fs, struct inode *inode, uint64_t from, uint64_t end,
                      bool truncating)
{
    uint64_t first = div_up(from, BLOCK_BYTES);
    gate_enter(fs);
    int result = fs_hold(fs);
    if (result == 0) {
        if (splits_extent(fs, inode->content, first, end))
            result = store_check_room(fs->store, 0);
        if (result == 0)
            result = free_in_memory(fs, inode, from, end, truncating);
        if (result == 0)
            result = free_in_store(fs, inode, first, end, truncating);
        store_unlock(fs->store);
    }
    gate_leave(fs);
    return result;
}

/* Raises the size to `size` if it is less, and notes a change either way. */
static int extend(struct fs *fs, struct inode *inode, uint64_t size)
{
    int result = write_zero_tail(fs, inode, size);
    if (result != 0)
        return result;
    fs_lock(fs);
    cache_change_begin(&inode->content->cached);
    inode->attr.size = max_u64(inode->attr.size, size);
    inode_modified(fs, inode);
    content_publish(inode);
    fs_unlock(fs);
    result = fs_hold(fs);
    if (result == 0) {
        result = inode_store(fs, inode);
        store_unlock(fs->store);
    }
    return result;
}

int blocks_truncate(struct fs *fs, struct inode *inode, uint64_t size)
{
    if (size > STORE_FILE_MAX)
        return -EFBIG;
    int result = fs_read_only(fs) ? -EROFS : inode_load_content(fs, inode);
    if (result != 0)
        return result;
    blocking_lock(&inode->content->change);
    result = size > inode->attr.size ? extend(fs, inode, size)
                                     : free_range(fs, inode, size, BLOCKS_MAX, true);
    pthread_mutex_unlock(&inode->content->change);
    return result;
}

static int punch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    /* As on ext4, what is preallocated past the last block stays. */
    if (from >= inode->attr.size)
        return 0;
    if (to > inode->attr.size)
        to = align_up(inode->attr.size, BLOCK_BYTES);
    uint64_t head_end = min_u64(align_up(from, BLOCK_BYTES), to);
    uint64_t tail_start = max_u64(align_down(to, BLOCK_BYTES), head_end);

    /* The whole blocks go first, because only they can be refused. */
    int result = 0;
    enum room_turn turn = ROOM_NO_TURN;
    if (head_end < tail_start) {
        do
            result = free_range(fs, inode, head_end, tail_start / BLOCK_BYTES, false);
        while (fs_retry_for_room(fs, result, &turn));
    }
    if (result == 0 && from < head_end)
        result = write_zeros(fs, inode, from, head_end);
    if (result == 0 && tail_start < to)
        result = write_zeros(fs, inode, tail_start, to);
    return result;
}

int blocks_punch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    blocking_lock(&inode->content->change);
    int result = fs_read_only(fs) ? -EROFS : punch(fs, inode, from, to);
    pthread_mutex_unlock(&inode->content->change);
    return result;
}

/* Moves *block to the first hole from there, and returns its length up to `end`; 0 if none. */
static uint64_t next_hole(struct fs *fs, const struct content *content, uint64_t *block,
                          uint64_t end)
{
    struct extent extent;
    bool found = false;
    fs_lock(fs);
    while (*block < end && (found = extent_map_find(&content->extents, *block, &extent)) &&
           extent.logical <= *block)
        *block = extent.logical + extent.count;
    fs_unlock(fs);
    return *block < end ? min_u64(found ? extent.logical : end, end) - *block : 0;
}

/* Gives the hole at `block` one unwritten run out of the `reserved` blocks. */
static int allocate_run(struct fs *fs, struct inode *inode, uint64_t block, uint64_t count,
                        uint64_t *reserved)
{
    int result = fs_hold_with_room(fs, 0);
    if (result != 0)
        return result;
    fs_lock(fs);
    uint64_t goal = blocks_goal(inode->content, block);
    fs_unlock(fs);
    struct extent run;
    result = store_allocate(fs->store, goal, (uint32_t)min_u64(count, ALLOCATION_MAX), &run);
    if (result == 0) {
        *reserved -= run.count;
        run.logical = block;
        run.unwritten = true;
        result = blocks_record(fs, inode, &run, true);
    }
    store_unlock(fs->store);
    return result;
}

static int preallocate(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    /* With no dirty pages, and none to come, the extents are this thread's alone to change. */
    writeback_file(fs, inode, false);
    uint64_t first = from / BLOCK_BYTES, end = div_up(to, BLOCK_BYTES), reserved = 0, count;
    for (uint64_t block = first; (count = next_hole(fs, inode->content, &block, end));
         block += count)
        reserved += count;
    if (!reserved)
        return 0;
    int result;
    enum room_turn turn = ROOM_NO_TURN;
    do {
        fs_lock(fs);
        result = fs_reserve(fs, turn, reserved, 0);
        fs_unlock(fs);
    } while (fs_retry_for_room(fs, result, &turn));
    if (result != 0)
        return result;
    while (result == 0 && (count = next_hole(fs, inode->content, &first, end)))
        result = allocate_run(fs, inode, first, count, &reserved);
    store_unreserve(fs->store, reserved, 0);
    return result;
}

int fs_fallocate(struct fs *fs, struct fs_file *file, int mode, uint64_t offset, uint64_t length)
{
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    if (action && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (length == 0)
        return -EINVAL;
    if (length > STORE_FILE_MAX || offset > STORE_FILE_MAX - length)
        return -EFBIG;
    if (fs_read_only(fs))
        return -EROFS;

    struct inode *inode = file->inode;
    uint64_t end = offset + length;
    blocking_lock(&inode->content->change);
    /* Zeroing allocates first, so that it fails for lack of space before any data has gone. */
    int result = action == FALLOC_FL_PUNCH_HOLE ? 0 : preallocate(fs, inode, offset, end);
    if (result == 0 && action)
        result = punch(fs, inode, offset, end);
    if (result == 0 && action == FALLOC_FL_ZERO_RANGE)
        result = preallocate(fs, inode, offset, end);
    if (result == 0)
        result = extend(fs, inode, mode & FALLOC_FL_KEEP_SIZE ? 0 : end);
    pthread_mutex_unlock(&inode->content->change);
    return result;
}

/* Unwritten extents count as holes. */
static int64_t seek(const struct inode *inode, uint64_t offset, bool data)
{
    uint64_t size = inode->attr.size;
    if (offset >= size)
        return -ENXIO;
    struct extent extent;
    for (uint64_t block = offset / BLOCK_BYTES;
         offset < size && extent_map_find(&inode->content->extents, block, &extent);
         block = extent.logical + extent.count) {
        uint64_t start = max_u64(extent.logical * BLOCK_BYTES, offset);
        if (data && !extent.unwritten)
            return start < size ? (int64_t)start : -ENXIO;
        if (!data && (extent.unwritten || start > offset))
            break;
        offset = (extent.logical + extent.count) * BLOCK_BYTES;
    }
    return data ? -ENXIO : (int64_t)min_u64(offset, size);
}

int64_t fs_seek(struct fs *fs, struct fs_file *file, uint64_t offset, int whence)
{
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    struct inode *inode = file->inode;
    blocking_lock(&inode->content->change);
    fs_lock(fs);
    /* Dirty pages have no extents yet. */
    if (inode->content->cached.dirty.count || inode->content->size_held) {
        fs_unlock(fs);
        writeback_file(fs, inode, false);
        fs_lock(fs);
    }
    int64_t result = seek(inode, offset, whence == SEEK_DATA);
    fs_unlock(fs);
    pthread_mutex_unlock(&inode->content->change);
    return result;
}
