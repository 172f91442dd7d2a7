#include "policy/streams.h"

#include "base/util.h"

/* Reads in a row before read-ahead starts. Neighbouring rows are often read by chance. */
#define RUN_SMALL 5
#define RUN_PAGES 3
#define RUN_LARGE 2
#define LARGE_READ (64 * KIB)

#define WINDOW_MIN (16 * KIB)
#define WINDOW_MAX (4 * MIB)

static bool continues(const struct stream *stream, uint64_t from, bool missed)
{
    /* A client's hits are not seen here: it comes back when it runs out of cached pages. */
    return stream->run && (from == stream->next || (missed && stream->window &&
                                                    from > stream->next && from <= stream->ahead));
}

/* Returns the stream that a read continues, or else one to start afresh. */
static struct stream *find_stream(struct streams *streams, uint64_t from, bool missed)
{
    struct stream *oldest = streams->all;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (continues(stream, from, missed))
            return stream;
        /* Random reads replace each other before they replace a stream. */
        if (!!stream->window < !!oldest->window ||
            (!!stream->window == !!oldest->window && (int32_t)(stream->used - oldest->used) < 0))
            oldest = stream;
    }
    *oldest = (struct stream){.start = from};
    return oldest;
}

static unsigned run_needed(uint64_t size, bool expected)
{
    if (expected || size >= LARGE_READ)
        return RUN_LARGE;
    return size >= BLOCK_BYTES ? RUN_PAGES : RUN_SMALL;
}

struct stream *streams_note(struct streams *streams, uint64_t from, uint64_t to, bool missed,
                            bool expected)
{
    struct stream *stream = find_stream(streams, from, missed);
    stream->next = to;
    stream->used = ++streams->clock;
    stream->run += stream->run < RUN_SMALL;
    return stream->run >= run_needed(to - from, expected) ? stream : NULL;
}

bool stream_outgrows(const struct stream *stream, uint64_t read_size, uint64_t room)
{
    return read_size >= LARGE_READ && stream->next - stream->start > room;
}

uint64_t stream_advance(struct stream *stream, uint64_t from, uint64_t to, uint64_t quota)
{
    /* Pages further ahead than the quota would push each other out unread. */
    uint64_t limit = min_u64(quota / 2, WINDOW_MAX);
    uint64_t ahead = max_u64(stream->ahead, from);
    if (to - from > limit || to + stream->window < ahead + stream->window / 4)
        return stream->ahead;
    uint64_t window = max_u64(max_u64(stream->window, to - from) * 2, WINDOW_MIN);
    stream->window = (uint32_t)min_u64(window, limit);
    stream->ahead = align_up(to + stream->window, BLOCK_BYTES);
    return ahead;
}
