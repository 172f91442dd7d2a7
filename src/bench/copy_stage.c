/* A copy's requests: putting them on the stage, and checking what came of them. */
#include "bench/copy.h"

#include <errno.h>
#include <inttypes.h>

#define LINE 64

uint64_t copy_position(const struct copy *copy)
{
    return copy->stream.position - (copy->held.size != 0);
}

/* Versions count the writes lane by lane, as copy_check_stage() will. */
static void fill_writes(const struct copy *copy, const struct stage *stage)
{
    uint32_t version = copy->version;
    for (unsigned index = 0; index < stage->threads; index++) {
        struct lane *lane = stage_lane(stage, index);
        for (uint32_t i = 0; i < lane->count; i++) {
            const struct request *request = &lane->requests[i];
            if (request->write)
                content_fill(lane->data + lane->places[i], request->size,
                             copy->ledgers[request->file].seed, request->offset, ++version);
        }
    }
}

int copy_fill_stage(struct copy *copy, const struct stage *stage, uint64_t limit,
                    struct error *error)
{
    const struct workload *workload = copy->workload;
    unsigned index = 0;
    do
        stage_lane(stage, index)->count = stage_lane(stage, index)->used = 0;
    while (++index < stage->threads);

    /* Requests that may overlap a write stay on their owner's thread; others are dealt in turn. */
    uint32_t room = LANE_REQUESTS - LANE_REQUESTS % stage->batch;
    for (uint32_t dealt = 0; dealt < limit; dealt++) {
        struct request *request = &copy->held;
        if (!request->size) {
            int rc = workload->next(workload->model, &copy->stream, request);
            if (rc)
                return error_set(error, rc, "cannot make a request: %s", error_name(rc));
            copy->stream.position++;
        }
        struct lane *lane =
            stage_lane(stage, (workload->writes ? request->owner : dealt) % stage->threads);
        if (lane->count == room || lane->used >= LANE_BYTES)
            break;
        lane->places[lane->count] = lane->used;
        lane->requests[lane->count++] = *request;
        lane->used += align_up(request->size, LINE);
        request->size = 0;
    }
    if (workload->writes)
        fill_writes(copy, stage);
    return 0;
}

static int check_request(struct copy *copy, const struct request *request, const char *data,
                         int32_t result, struct error *error)
{
    const char *path = copy->paths[request->file];
    const char *verb = request->write ? "write" : "read";
    if (result < 0)
        return error_set(error, result, "cannot %s %s at offset %" PRIu64 ": %s", verb, path,
                         request->offset, error_name(result));
    if ((uint32_t)result != request->size)
        return error_set(error, -EIO, "a %s of %u bytes of %s at offset %" PRIu64 " gave %d", verb,
                         request->size, path, request->offset, result);

    struct ledger *ledger = &copy->ledgers[request->file];
    if (request->write)
        return ledger_record(ledger, request->offset, request->size, ++copy->version)
                   ? error_set(error, -ENOMEM, "out of memory")
                   : 0;
    size_t right = ledger_match(ledger, data, request->size, request->offset);
    if (right < request->size)
        return error_set(error, -EILSEQ,
                         "wrong byte at offset %" PRIu64
                         " of %s, in a read of %u bytes at %" PRIu64,
                         request->offset + right, path, request->size, request->offset);
    return 0;
}

int copy_check_stage(struct copy *copy, const struct stage *stage, struct error *error)
{
    int rc = 0;
    for (unsigned index = 0; index < stage->threads; index++) {
        const struct lane *lane = stage_lane(stage, index);
        for (uint32_t i = 0; !rc && i < lane->count; i++)
            rc = check_request(copy, &lane->requests[i], lane->data + lane->places[i],
                               lane->results[i], error);
    }
    return rc;
}
