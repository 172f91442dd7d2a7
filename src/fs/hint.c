/* Acts on hints, and on posix_fadvise()'s advice. */
#include "fs/hint.h"

#include "fs/tiers.h"

#include <errno.h>
#include <fcntl.h>

#define DROP_STEP MIB

static uint64_t end_of(uint64_t offset, uint64_t length)
{
    return length ? min_u64(offset + min_u64(length, STORE_FILE_MAX), STORE_FILE_MAX)
                  : STORE_FILE_MAX;
}

static int bring_up(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to,
                    enum hint_verb verb)
{
    fs_lock(fs);
    if (verb != HINT_WILL_READ)
        keep_expect(fs, inode, from, to);
    to = min_u64(to, inode->attr.size);
    int result = from < to ? prefetch_add(fs, inode, from, to, verb == HINT_WILL_WRITE) : 0;
    fs_unlock(fs);
    return result == 0 ? tiers_hint(fs, inode, from, to, false) : result;
}

static void archive_in_memory(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    fs_lock(fs);
    prefetch_cancel(fs, inode->content, from, to);
    keep_archive(fs, inode->content, from, to);
    struct cache_archiving task = {
        .file = &inode->content->cached, .from = from, .to = min_u64(to, inode->attr.size)};
    while (cache_archive_step(fs->cache, &task)) {
        fs_unlock(fs);
        fs_lock(fs);
    }
    fs_unlock(fs);
}

static int archive(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    archive_in_memory(fs, inode, from, to);
    return tiers_hint(fs, inode, from, to, true);
}

int fs_hint(struct fs *fs, uint64_t ino, const struct hint *hint)
{
    struct inode *inode = inode_find(fs, ino);
    int result = inode ? inode_load_content(fs, inode) : -ESTALE;
    if (result != 0)
        return result;
    uint64_t from = min_u64(hint->offset, STORE_FILE_MAX), to = end_of(from, hint->length);
    switch (hint->verb) {
    case HINT_WILL_READ:
    case HINT_WILL_WRITE:
    case HINT_WILL_USE:
        return bring_up(fs, inode, from, to, hint->verb);
    case HINT_ARCHIVE:
        return archive(fs, inode, from, to);
    case HINT_RETIRE:
        return blocks_punch(fs, inode, from, to);
    default:
        return -EINVAL;
    }
}

void fs_hint_progress(struct fs *fs, const struct fs_file *file, struct fs_hint_progress *progress)
{
    const struct content *content = file->inode->content;
    fs_lock(fs);
    *progress = (struct fs_hint_progress){.pending = content->prefetch_bytes,
                                          .room = cache_hint_room(fs->cache) * BLOCK_BYTES,
                                          .failures = content->prefetch_failures};
    fs_unlock(fs);
    progress->pending += tiers_pending(fs);
}

static void drop_clean(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    gate_enter(fs);
    fs_lock(fs);
    to = min_u64(to, inode->attr.size);
    /* A long range would take the whole file's items with it, so it goes in steps. */
    uint64_t step = from == 0 && to == inode->attr.size ? to : DROP_STEP;
    struct cache_file *cached = &inode->content->cached;
    for (; from < to && (cached->fine_items || cached->pages); from += step) {
        cache_change_begin(cached);
        cache_invalidate(fs->cache, cached, from, min_u64(from + step, to));
        content_publish(inode);
        fs_unlock(fs);
        fs_lock(fs);
    }
    fs_unlock(fs);
    gate_leave(fs);
}

int fs_advise(struct fs *fs, struct fs_file *file, uint64_t offset, uint64_t length, int advice)
{
    uint64_t from = min_u64(offset, STORE_FILE_MAX), to = end_of(from, length);
    switch (advice) {
    case POSIX_FADV_WILLNEED:
        return bring_up(fs, file->inode, from, to, HINT_WILL_READ);
    case POSIX_FADV_DONTNEED:
        /* A program with a cache of its own says this of its hottest data, so the tiers ignore it.
         */
        drop_clean(fs, file->inode, from, to);
        archive_in_memory(fs, file->inode, from, to);
        return 0;
    case POSIX_FADV_NOREUSE:
        return archive(fs, file->inode, from, to);
    case POSIX_FADV_NORMAL:
    case POSIX_FADV_RANDOM:
    case POSIX_FADV_SEQUENTIAL:
        fs_lock(fs);
        file->inode->content->advice = advice;
        fs_unlock(fs);
        return 0;
    default:
        return -EINVAL;
    }
}
