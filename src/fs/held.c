/*
 * Read-ahead for a scan too long for the cache to keep. Its bytes wait in the buffer that the
 * device filled until the reader comes for them, which saves two copies and all work on the index.
 *
 * A held range is current: any change to its part of the file drops it.
 */
#include "fs/internal.h"

#include <stdlib.h>
#include <string.h>

#define HELD_BYTES_MAX (8 * MIB)

struct held {
    struct list file_link, age_link;
    uint64_t start, end;
    char *bytes;
    unsigned users; /* the lists, and each borrower */
};

void held_release(struct fs *fs, struct held *held)
{
    if (--held->users)
        return;
    pool_put(&fs->buffers, held->bytes, held->end - held->start);
    free(held);
}

static void drop(struct fs *fs, struct held *held)
{
    list_remove(&held->file_link);
    list_remove(&held->age_link);
    fs->held_bytes -= held->end - held->start;
    held_release(fs, held);
}

/* Takes over a buffer from the pool. Returns false, and does not, for lack of memory. */
bool held_add(struct fs *fs, struct content *content, uint64_t start, uint64_t end, char *bytes)
{
    struct held *held = malloc(sizeof(*held));
    if (!held)
        return false;
    while (fs->held_bytes + (end - start) > HELD_BYTES_MAX)
        drop(fs, container_of(fs->held.next, struct held, age_link));
    *held = (struct held){.start = start, .end = end, .bytes = bytes, .users = 1};
    list_append(&content->held, &held->file_link);
    list_append(&fs->held, &held->age_link);
    fs->held_bytes += end - start;
    return true;
}

/*
 * If the byte at `from` is held, copies what is with it to `read`, if any, and returns true. Either
 * way it lowers *to, to where the answer changes.
 */
bool held_take(struct fs *fs, struct content *content, uint64_t from, uint64_t *to,
               struct fs_read *read)
{
    list_for_each (link, &content->held) {
        struct held *held = container_of(link, struct held, file_link);
        if (held->end <= from || held->start >= *to)
            continue;
        if (held->start > from) {
            *to = held->start;
            continue;
        }
        *to = min_u64(*to, held->end);
        if (read)
            memcpy((char *)read->buffer + (from - read->offset), held->bytes + (from - held->start),
                   *to - from);
        if (read && *to == held->end)
            drop(fs, held);
        return true;
    }
    return false;
}

/* If one held range has all of a read's bytes, lends them until held_release(). */
bool held_lend(struct fs *fs, struct fs_read *read)
{
    list_for_each (link, &read->inode->content->held) {
        struct held *held = container_of(link, struct held, file_link);
        if (held->start > read->offset || held->end < read->span.end)
            continue;
        held->users++;
        read->loan = held;
        read->bytes = held->bytes + (read->offset - held->start);
        if (held->end == read->span.end)
            drop(fs, held);
        return true;
    }
    return false;
}

void held_drop(struct fs *fs, struct content *content, uint64_t from, uint64_t to)
{
    for (struct list *link = content->held.next; link != &content->held;) {
        struct held *held = container_of(link, struct held, file_link);
        link = link->next;
        if (held->start < to && from < held->end)
            drop(fs, held);
    }
}
