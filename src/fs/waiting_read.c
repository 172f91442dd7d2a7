/* Reads for callers that may wait: plain reads and copies. */
#include "fs/internal.h"

#include <errno.h>

#define STEP MIB

/* One copy ends within this, so that it can be interrupted. */
#define COPY_MAX (64 * MIB)

int reader_borrow(struct fs *fs, struct fs_reader **reader)
{
    fs_lock(fs);
    bool idle = !list_empty(&fs->idle_readers);
    if (idle)
        *reader = container_of(list_pop(&fs->idle_readers), struct fs_reader, idle_link);
    fs_unlock(fs);
    return idle ? 0 : fs_reader_open(fs, reader);
}

void reader_return(struct fs *fs, struct fs_reader *reader)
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
    int result = reader_borrow(fs, &reader);
    if (result != 0)
        return result;
    struct waiting_read waiting = {.read = {.buffer = buffer,
                                            .offset = offset,
                                            .size = (uint32_t)min_u64(size, FS_READ_MAX),
                                            .done = wake},
                                   .fs = fs};
    fs_read_start(reader, file, &waiting.read);
    reader_return(fs, reader);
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
