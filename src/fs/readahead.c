/* Spotting sequential readers, small ones too, and fetching ahead of them. */
#include "fs/internal.h"

#include <fcntl.h>

/* Reads in a row before read-ahead starts. Neighbouring rows are often read by chance. */
#define RUN_SMALL 5
#define RUN_PAGES 3
#define RUN_LARGE 2
#define LARGE_READ (64 * KIB)

#define WINDOW_MIN (16 * KIB)
#define WINDOW_MAX (4 * MIB)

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

static bool continues(const struct stream *stream, uint64_t from, bool missed)
{
    /* A client's hits are not seen here: it comes back when it runs out of cached pages. */
    return stream->run && (from == stream->next || (missed && stream->window &&
                                                    from > stream->next && from <= stream->ahead));
}

/* Returns the stream that a read continues, or else one to start afresh. */
static struct stream *find_stream(struct content *content, uint64_t from, bool missed)
{
    struct stream *oldest = NULL;
    for (struct stream *stream = content->streams; stream < content->streams + STREAMS; stream++) {
        if (continues(stream, from, missed))
            return stream;
        /* Random reads replace each other before they replace a stream. */
        if (!oldest || !!stream->window < !!oldest->window ||
            (!!stream->window == !!oldest->window && (int32_t)(stream->used - oldest->used) < 0))
            oldest = stream;
    }
    *oldest = (struct stream){0};
    return oldest;
}

static unsigned run_needed(const struct content *content, uint64_t size)
{
    if (content->advice == POSIX_FADV_SEQUENTIAL || size >= LARGE_READ)
        return RUN_LARGE;
    return size >= BLOCK_BYTES ? RUN_PAGES : RUN_SMALL;
}

/* Notes a read of [from, to). Returns true if it is part of a scan. */
bool readahead_note(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                    bool missed)
{
    struct content *content = inode->content;
    if (content->advice == POSIX_FADV_RANDOM)
        return false;
    struct stream *stream = find_stream(content, from, missed);
    stream->next = to;
    stream->used = ++content->stream_clock;
    stream->run += stream->run < RUN_SMALL;
    if (stream->run < run_needed(content, to - from))
        return false;

    /* Pages further ahead than the stream's quota would push each other out unread. */
    uint64_t limit = min_u64(cache_stream_quota(reader->fs->cache) * BLOCK_BYTES / 2, WINDOW_MAX);
    uint64_t ahead = max_u64(stream->ahead, from);
    if (to - from > limit || to + stream->window < ahead + stream->window / 4 ||
        fs_reader_full(reader))
        return true;
    uint64_t window = max_u64(max_u64(stream->window, to - from) * 2, WINDOW_MIN);
    stream->window = (uint32_t)min_u64(window, limit);
    stream->ahead = align_up(to + stream->window, BLOCK_BYTES);
    readahead_fetch(reader, inode, ahead, stream->ahead, FETCH_STREAM);
    return true;
}
