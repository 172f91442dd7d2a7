/* Fetching pages before they are asked for. */
#include "fs/internal.h"

#include <fcntl.h>

/* Fetches the pages of a range that are not cached. Without memory it does less. */
void readahead_fetch(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                     enum fetch_purpose purpose)
{
    struct fs *fs = reader->fs;
    to = align_up(min_u64(to, inode->attr.size), BLOCK_BYTES);
    uint64_t gap = align_down(from, BLOCK_BYTES), before = reader->bytes;
    for (uint64_t at = gap; at <= to; at += BLOCK_BYTES) {
        cache_page_expect(fs->cache, &inode->content->cached, at + CACHE_EXPECT_BYTES);
        if (at < to && !cache_page_find(fs->cache, &inode->content->cached, at))
            continue;
        fetch_range(reader, inode, gap, at, purpose, NULL);
        gap = at + BLOCK_BYTES;
    }
    fs->counts.ahead_bytes += reader->bytes - before;
}

/* Notes a read of [from, to). Returns how to fetch it: FETCH_PAGES unless it is part of a scan. */
enum fetch_purpose readahead_note(struct fs_reader *reader, struct inode *inode, uint64_t from,
                                  uint64_t to, bool missed)
{
    struct content *content = inode->content;
    struct cache *cache = reader->fs->cache;
    struct stream *stream = content->advice == POSIX_FADV_RANDOM
                                ? NULL
                                : streams_note(&content->streams, from, to, missed,
                                               content->advice == POSIX_FADV_SEQUENTIAL);
    if (!stream)
        return FETCH_PAGES;
    bool hold = stream_outgrows(stream, to - from, cache_stream_room(cache) * BLOCK_BYTES);
    enum fetch_purpose purpose = hold ? FETCH_HELD : FETCH_STREAM;
    if (!fs_reader_full(reader)) {
        uint64_t quota = hold ? UINT64_MAX : cache_stream_quota(cache) * BLOCK_BYTES;
        uint64_t start = stream_advance(stream, from, to, quota);
        if (hold)
            stream->ahead = max_u64(align_down(stream->ahead, HUGE_PAGE_BYTES), start);
        if (start < stream->ahead)
            readahead_fetch(reader, inode, start, stream->ahead, purpose);
    }
    return purpose;
}
