/*
 * Local allocation, as in "CachedArrays: Optimizing Data Movement for Heterogeneous Memory
 * Systems": what a program said it would write stays in memory, past the dirty limit, in the hope
 * that it is retired before it has to be written.
 *
 * 1. A file keeps a number of its newest dirty pages, so write-back's order is as without hints.
 * 2. They are let go when room runs short: archived files first, then those that began longest ago.
 * 3. The periodic sync spares a file only if it comes again before that file's oldest dirty page
 *    is due. So kept data is durable as soon as any other must be. An fsync spares nothing.
 *
 * All of this is called with fs.lock.
 */
#include "base/clock.h"
#include "fs/internal.h"

/* So many go at once, to be written as long runs. */
#define RELEASE_PAGES 64

static struct content *content_at(struct list *link)
{
    return container_of(link, struct content, keep.link);
}

void keep_expect(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    struct keep *keep = &inode->content->keep;
    /* An open end stands for the file as it is, or for as much as could be kept at once. */
    if (to == STORE_FILE_MAX)
        to = max_u64(inode->attr.size, from + cache_hint_room(fs->cache) * BLOCK_BYTES);
    from = align_down(from, BLOCK_BYTES);
    keep->from = keep->expected ? min_u64(keep->from, from) : from;
    keep->to = keep->expected ? max_u64(keep->to, to) : to;
    keep->expected = min_u64(keep->expected + div_up(to - from, BLOCK_BYTES),
                             div_up(keep->to - keep->from, BLOCK_BYTES));
}

static void release(struct fs *fs, struct content *content, uint64_t pages)
{
    struct cache_file *cached = &content->cached;
    cache_keep_dirty(fs->cache, cached, cached->kept - min_u64(cached->kept, pages));
    if (!cached->kept)
        list_remove(&content->keep.link);
}

/* Lets some kept pages go to write-back, if there are any. */
void keep_release_some(struct fs *fs)
{
    struct list *files = list_empty(&fs->keeping_archived) ? &fs->keeping : &fs->keeping_archived;
    if (!list_empty(files))
        release(fs, content_at(files->next), RELEASE_PAGES);
}

/* For a page that has just joined the file's dirty list. */
void keep_note_dirty(struct fs *fs, struct content *content, uint64_t offset)
{
    struct keep *keep = &content->keep;
    if (!keep->expected || offset < keep->from || offset >= keep->to)
        return;
    keep->expected--;
    keep->taken++;
    bool only = content->cached.dirty.count == 1;
    if (only || list_empty(&keep->link)) {
        keep->since = only ? clock_ns() : 0;
        list_remove(&keep->link);
        list_append(&fs->keeping, &keep->link);
    }
    cache_keep_dirty(fs->cache, &content->cached, content->cached.kept + 1);
    while (cache_kept_excess(fs->cache))
        keep_release_some(fs);
}

void keep_archive(struct fs *fs, struct content *content, uint64_t from, uint64_t to)
{
    struct keep *keep = &content->keep;
    if (from <= keep->from && to >= keep->to)
        keep->expected = 0;
    const struct cache_page *oldest = cache_page_oldest_dirty(fs->cache, &content->cached);
    if (content->cached.kept && cache_page_offset(oldest) < to &&
        cache_page_offset(oldest) + BLOCK_BYTES > from) {
        list_remove(&keep->link);
        list_append(&fs->keeping_archived, &keep->link);
    }
}

static uint64_t expire(struct fs *fs, struct list *files, uint64_t before, uint64_t oldest)
{
    for (struct list *link = files->next; link != files;) {
        struct content *content = content_at(link);
        link = link->next;
        if (content->keep.since <= before || !content->cached.kept)
            release(fs, content, UINT64_MAX);
        else
            oldest = min_u64(oldest, content->keep.since);
    }
    return oldest;
}

/* Lets go of the files that have been dirty for `age`. Returns since when the rest have, or `now`.
 */
uint64_t keep_expire(struct fs *fs, uint64_t now, uint64_t age)
{
    uint64_t before = now - min_u64(now, age);
    return expire(fs, &fs->keeping, before, expire(fs, &fs->keeping_archived, before, now));
}
