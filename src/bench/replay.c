/* A recorded trace, held in memory, over a sparse file with data only in the pages it touches. */
#include "base/size.h"
#include "base/util.h"
#include "bench/trace.h"
#include "bench/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_REQUESTS UINT64_C(100000000)
#define MAX_END (8 * TIB)

struct replay {
    struct request *requests;
    size_t count, capacity, writes;
    struct range *ranges;
    size_t range_count;
    uint32_t largest;
};

static void replay_free(void *model)
{
    struct replay *replay = model;
    free(replay->requests);
    free(replay->ranges);
    free(replay);
}

static int replay_next(const void *model, struct stream *stream, struct request *request)
{
    const struct replay *replay = model;
    *request = replay->requests[stream->position % replay->count];
    return 0;
}

static int append(struct replay *replay, const struct trace_request *request, struct error *error)
{
    if (request->offset + request->size > MAX_END)
        return error_set(error, -EFBIG, "the request ends past %s, the limit for a replay",
                         size_format(MAX_END).text);
    if (replay->count == MAX_REQUESTS)
        return error_set(error, -EFBIG,
                         "a replay takes at most %" PRIu64 " requests; cut the trace",
                         MAX_REQUESTS);
    if (replay->count == replay->capacity) {
        size_t capacity = max_u64(2 * replay->capacity, 4096);
        struct request *larger = reallocarray(replay->requests, capacity, sizeof(*larger));
        if (!larger)
            return error_set(error, -ENOMEM, "out of memory; cut the trace");
        replay->requests = larger;
        replay->capacity = capacity;
    }
    replay->requests[replay->count++] =
        (struct request){.offset = request->offset, .size = request->size, .write = request->write};
    replay->writes += request->write;
    replay->largest = max_u64(replay->largest, request->size);
    return 0;
}

static int load(struct replay *replay, const char *path, uint64_t limit, struct error *error)
{
    struct trace *trace;
    int rc = trace_open(path, &trace, error);
    if (rc)
        return rc;
    struct trace_request request;
    while (replay->count < limit && (rc = trace_next(trace, &request, error)) > 0) {
        rc = append(replay, &request, error);
        if (rc) {
            trace_blame(trace, error);
            break;
        }
    }
    trace_close(trace);
    return rc;
}

static int compare_ranges(const void *a, const void *b)
{
    const struct range *left = a, *right = b;
    return (left->start > right->start) - (left->start < right->start);
}

/* Returns the bytes in the pages touched, or 0 for lack of memory. */
static uint64_t find_ranges(struct replay *replay)
{
    struct range *ranges = replay->count ? calloc(replay->count, sizeof(*ranges)) : NULL;
    if (!ranges)
        return 0;
    for (size_t i = 0; i < replay->count; i++) {
        const struct request *request = &replay->requests[i];
        ranges[i] = (struct range){align_down(request->offset, BLOCK_BYTES),
                                   align_up(request->offset + request->size, BLOCK_BYTES)};
    }
    qsort(ranges, replay->count, sizeof(*ranges), compare_ranges);

    size_t last = 0;
    for (size_t i = 1; i < replay->count; i++) {
        if (ranges[i].start <= ranges[last].end)
            ranges[last].end = max_u64(ranges[last].end, ranges[i].end);
        else
            ranges[++last] = ranges[i];
    }
    uint64_t touched = 0;
    for (size_t i = 0; i <= last; i++)
        touched += ranges[i].end - ranges[i].start;
    struct range *fitted = reallocarray(ranges, last + 1, sizeof(*ranges));
    replay->ranges = fitted ? fitted : ranges;
    replay->range_count = last + 1;
    return touched;
}

static int describe(struct replay *replay, const struct bench_options *options,
                    struct workload *workload, struct error *error)
{
    if (replay->writes && options->threads > 1)
        return error_set(error, -EINVAL,
                         "%s has writes, so its order matters; replay it without --threads",
                         options->trace);
    uint64_t touched = find_ranges(replay);
    if (!touched)
        return error_set(error, -ENOMEM, "%s: out of memory; cut the trace", options->trace);
    uint64_t size = replay->ranges[replay->range_count - 1].end;
    *workload = (struct workload){
        .name = "replay",
        .files = {{"trace", size, replay->ranges, replay->range_count}},
        .file_count = 1,
        .period = replay->count,
        .largest = replay->largest,
        .batch = WORKLOAD_BATCH,
        .writes = replay->writes > 0,
        .model = replay,
        .next = replay_next,
        .free_model = replay_free,
    };
    snprintf(workload->title, sizeof(workload->title),
             "%zu reads and %zu writes that touch %s of a file of %s",
             replay->count - replay->writes, replay->writes, size_format(touched).text,
             size_format(size).text);
    return 0;
}

int workload_replay(const struct bench_options *options, uint64_t cache_size,
                    struct workload *workload, struct error *error)
{
    (void)cache_size;
    struct replay *replay = calloc(1, sizeof(*replay));
    if (!replay)
        return error_set(error, -ENOMEM, "out of memory");
    uint64_t limit = options->reads ? options->reads * options->rounds : UINT64_MAX;
    int rc = load(replay, options->trace, limit, error);
    if (!rc)
        rc = describe(replay, options, workload, error);
    if (rc)
        replay_free(replay);
    return rc;
}
