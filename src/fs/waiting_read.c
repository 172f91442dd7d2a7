/* Reads for callers that may wait: plain reads, copies and prefetching. */
#include "fs/internal.h"

#include <errno.h>
#include <fcntl.h>

#define STEP MIB

/* One copy or prefetch ends within this, so that it can be interrupted. */
#define COPY_MAX (64 * MIB)

static int borrow_reader(struct fs *fs, struct fs_reader **reader)
{
    fs_lock(fs);
    bool idle = !list_empty(&fs->idle_readers);
    if (idle)
        *reader = container_of(list_pop(&fs->idle_readers), struct fs_reader, idle_link);
    fs_unlock(fs);
    return idle ? 0 : fs_reader_open(fs, reader);
}

static void return_reader(struct fs *fs, struct fs_reader *reader)
{
    fs_reader_drain(reader);
    fs_lock(fs);
    list_append(&fs->idle_readers, &reader->idle_link);
    fs_unlock(fs);
}

struct waiting_read {
    struct fs_read read;
    struct fs *fs;
    ssize_t result;
    bool done;
};

static void wake(struct fs_read *read, ssize_t result)
{
    struct waiting_read *waiting = container_of(read, struct waiting_read, read);
    struct fs *fs = waiting->fs;
    fs_lock(fs);
    waiting->result = result;
    waiting->done = true;
    fs_signal(fs);
    fs_unlock(fs);
}

ssize_t fs_pread(struct fs *fs, struct fs_file *file, void *buffer, size_t size, uint64_t offset)
{
    struct fs_reader *reader;
    int result = borrow_reader(fs, &reader);
    if (result != 0)
        return result;
    struct waiting_read waiting = {.read = {.buffer = buffer,
                                            .offset = offset,
                                            .size = (uint32_t)min_u64(size, FS_READ_MAX),
                                            .done = wake},
                                   .fs = fs};
    fs_read_start(reader, file, &waiting.read);
    return_reader(fs, reader);
    /* It may be sharing another thread's fetch. */
    fs_lock(fs);
    while (!waiting.done)
        fs_wait(fs);
    fs_unlock(fs);
    return waiting.result;
}

ssize_t fs_copy(struct fs *fs, struct fs_file *from, uint64_t from_offset, struct fs_file *to,
                uint64_t to_offset, uint64_t size)
{
    char *buffer = pool_get(&fs->buffers, STEP);
    if (!buffer)
        return -ENOMEM;
    size = min_u64(size, COPY_MAX);
    uint64_t copied = 0;
    ssize_t moved = 0;
    while (copied < size) {
        moved = fs_pread(fs, from, buffer, min_u64(size - copied, STEP), from_offset + copied);
        if (moved > 0)
            moved = fs_pwrite(fs, to, buffer, (size_t)moved, to_offset + copied);
        if (moved <= 0)
            break;
        copied += (uint64_t)moved;
    }
    pool_put(&fs->buffers, buffer, STEP);
    return copied ? (ssize_t)copied : moved;
}

static int prefetch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    struct fs_reader *reader;
    int result = borrow_reader(fs, &reader);
    if (result != 0)
        return result;
    to = min_u64(to, from + min_u64(fs->config.cache_size / 2, COPY_MAX));
    for (; from < to; from += STEP) {
        fs_lock(fs);
        readahead_fetch(reader, inode, from, min_u64(from + STEP, to), FETCH_WANTED);
        fs_unlock(fs);
        if (fs_reader_full(reader))
            fs_reader_drain(reader);
    }
    return_reader(fs, reader);
    return 0;
}

static void drop_clean(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    gate_enter(fs);
    fs_lock(fs);
    to = min_u64(to, inode->attr.size);
    /* A long range would take the whole file's items with it, so it goes in steps. */
    uint64_t step = from == 0 && to == inode->attr.size ? to : STEP;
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
    offset = min_u64(offset, STORE_FILE_MAX);
    uint64_t end = length ? offset + min_u64(length, STORE_FILE_MAX) : STORE_FILE_MAX;
    switch (advice) {
    case POSIX_FADV_WILLNEED:
        return prefetch(fs, file->inode, offset, end);
    case POSIX_FADV_DONTNEED:
        drop_clean(fs, file->inode, offset, end);
        return 0;
    case POSIX_FADV_NORMAL:
    case POSIX_FADV_RANDOM:
    case POSIX_FADV_SEQUENTIAL:
        fs_lock(fs);
        file->inode->content->advice = advice;
        fs_unlock(fs);
        return 0;
    default:
        return advice == POSIX_FADV_NOREUSE ? 0 : -EINVAL;
    }
}
