#include "bench/plan.h"

#include <errno.h>

static void append(struct plan *plan, struct lane *lane, uint32_t index, bool alone)
{
    const struct request *request = &lane->requests[index];
    struct call *last = plan->call_count ? &plan->calls[plan->call_count - 1] : NULL;
    if (last && !alone && !last->ends_batch && last->file == request->file &&
        last->write == request->write)
        last->count++;
    else
        plan->calls[plan->call_count++] =
            (struct call){plan->count, 1, request->file, request->write, alone};
    plan->origins[plan->count] = index;
    plan->requests[plan->count++] = (struct grainfs_read){
        .buf = lane->data + lane->places[index],
        .offset = request->offset,
        .size = request->size,
        .result = -ECANCELED,
    };
}

void plan_in_order(struct plan *plan, struct lane *lane, uint32_t alone_from)
{
    plan->count = plan->call_count = 0;
    for (uint32_t i = 0; i < lane->count; i++)
        append(plan, lane, i, i >= alone_from);
}

static bool overlap(const struct request *a, const struct request *b)
{
    return a->file == b->file && a->offset < b->offset + b->size && b->offset < a->offset + a->size;
}

/* Returns the end of the batch that starts at `first`, and sets a bit for each kind of call in it.
 */
static uint32_t find_end(const struct lane *lane, uint32_t first, uint32_t limit, unsigned *kinds)
{
    uint16_t writes[LANE_REQUESTS];
    uint32_t write_count = 0;
    for (uint32_t end = first; end < limit; end++) {
        const struct request *request = &lane->requests[end];
        for (uint32_t i = 0; !request->write && i < write_count; i++)
            if (overlap(request, &lane->requests[writes[i]]))
                return end;
        if (request->write)
            writes[write_count++] = (uint16_t)end;
        *kinds |= 1U << (request->write * WORKLOAD_MAX_FILES + request->file);
    }
    return limit;
}

void plan_in_batches(struct plan *plan, struct lane *lane, uint32_t batch)
{
    plan->count = plan->call_count = 0;
    for (uint32_t first = 0, end; first < lane->count; first = end) {
        unsigned kinds = 0;
        end = find_end(lane, first, min_u64(first + batch, lane->count), &kinds);
        for (int kind = 0; kinds >> kind; kind++)
            for (uint32_t i = first; (kinds >> kind & 1) && i < end; i++)
                if (lane->requests[i].write * WORKLOAD_MAX_FILES + lane->requests[i].file == kind)
                    append(plan, lane, i, false);
        plan->calls[plan->call_count - 1].ends_batch = true;
    }
}
