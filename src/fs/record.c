#include "fs/record.h"

#include "base/clock.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>

#define CAPACITY 131072
#define LEASE (5 * NS_PER_S)

struct recording {
    uint64_t listener, expires;
    uint64_t added, taken, lost;
    struct fs_record records[CAPACITY];
};

static void set_recording(struct fs *fs, struct recording *recording)
{
    free(fs->recording);
    fs->recording = recording;
    cache_conceal(fs->cache, recording != NULL);
}

void record_add(struct fs *fs, const struct inode *inode, uint64_t from, uint64_t to, bool write)
{
    struct recording *recording = fs->recording;
    if (recording->added - recording->taken == CAPACITY)
        recording->lost++;
    else
        recording->records[recording->added++ % CAPACITY] = (struct fs_record){
            inode->attr.ino, inode->attr.size, from, (uint32_t)(to - from), write};
}

void record_expire(struct fs *fs)
{
    if (fs->recording && clock_ns() > fs->recording->expires)
        set_recording(fs, NULL);
}

static int take(struct fs *fs, uint64_t listener, bool started, struct fs_record *records,
                unsigned capacity, uint64_t *lost)
{
    if (started && (!fs->recording || fs->recording->listener != listener))
        return -ETIMEDOUT;
    if (!fs->recording) {
        struct recording *fresh = calloc(1, sizeof(*fresh));
        if (!fresh)
            return -ENOMEM;
        fresh->listener = listener;
        set_recording(fs, fresh);
    }
    struct recording *recording = fs->recording;
    if (recording->listener != listener)
        return -EBUSY;
    recording->expires = clock_ns() + LEASE;
    *lost = recording->lost;
    unsigned count = 0;
    while (count < capacity && recording->taken != recording->added)
        records[count++] = recording->records[recording->taken++ % CAPACITY];
    return (int)count;
}

int fs_record_take(struct fs *fs, uint64_t listener, bool started, struct fs_record *records,
                   unsigned capacity, uint64_t *lost)
{
    fs_lock(fs);
    int result = take(fs, listener, started, records, capacity, lost);
    fs_unlock(fs);
    return result;
}

void fs_record_stop(struct fs *fs, uint64_t listener)
{
    fs_lock(fs);
    if (fs->recording && fs->recording->listener == listener)
        set_recording(fs, NULL);
    fs_unlock(fs);
}
