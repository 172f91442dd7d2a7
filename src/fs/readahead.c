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
        if (at < to && !cache_page_find(fs->cache, &inode->content->cached, at))
            continue;
        fetch_range(reader, inode, gap, at, purpose, NULL);
        gap = at + BLOCK_BYTES;
    }
    fs->counts.ahead_bytes += reader->bytes - before;
}

/* Notes a read of [from, to). Returns true if it is part of a scan. */
bool readahead_note(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                    bool missed)
{
    struct content *content = inode->content;
    if (content->advice == POSIX_FADV_RANDOM)
        return false;
    struct stream *stream = streams_note(&content->streams, from, to, missed,
                                         content->advice == POSIX_FADV_SEQUENTIAL);
    if (stream && !fs_reader_full(reader)) {
        uint64_t start =
            stream_advance(stream, from, to, cache_stream_quota(reader->fs->cache) * BLOCK_BYTES);
        if (start < stream->ahead)
            readahead_fetch(reader, inode, start, stream->ahead, FETCH_STREAM);
    }
    return stream != NULL;
}
