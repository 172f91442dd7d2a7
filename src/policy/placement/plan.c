/*
 * The predictor's chosen chunks come up, best first. Chunks leave in this order:
 *
 * 1. archived ones;
 * 2. idle ones, which have no record;
 * 3. others that the predictor did not choose, by clustered LRU;
 * 4. those that arrived since the plan was made, though never for a promotion;
 * 5. chosen ones, the least used first;
 * 6. wanted ones, only from a tier that is too full.
 */
#include "policy/placement/plan.h"

#include "policy/placement/clusters.h"

#include <math.h>

#define AGE_MAX ((1U << (31 - RECORD_ORDER_BITS)) - 1)

enum standing {
    UNCHOSEN,
    VALUED,
    WANTED,
};

static uint64_t leaver_key(const struct chunks *chunks, const struct chunk_record *record,
                           enum standing standing, float worth)
{
    uint64_t youth = AGE_MAX - min_u64(chunks->epoch - record->used, AGE_MAX);
    return (uint64_t)standing << 62 | rank_key(worth) << 31 | youth << RECORD_ORDER_BITS |
           record->order;
}

static uint64_t wanted_key(const struct chunks *chunks, const struct chunk_record *record)
{
    return leaver_key(chunks, record, WANTED, (float)(record->wanted_until - chunks->epoch));
}

static uint64_t valued_key(const struct plan *plan, const struct chunks *chunks,
                           const struct chunk_record *record)
{
    return leaver_key(chunks, record, VALUED, record->predicted[plan->predictor]);
}

static bool rests_at(const struct chunks *chunks, uint32_t chunk, enum chunk_place place)
{
    struct chunk_state state = chunks->states[chunk];
    return state.place == place && !state.moving && !state.archived && state.record;
}

void plan_make(struct plan *plan, struct chunks *chunks, float span, struct random *random)
{
    chunks_settle(chunks);
    plan->comers = plan->leavers = plan->leavers_at = 0;
    if (!chunks->record_count)
        return;
    struct clusters clusters;
    clusters_fit(&clusters, chunks, span, random);

    plan->leavers_at = chunks->record_count;
    for (uint32_t i = 0; i < chunks->record_count; i++) {
        struct chunk_record *record = &chunks->records[i];
        bool chosen = record_chosen(record, plan->predictor);
        record->was_fast = chunks->states[record->chunk].place == CHUNK_FAST;
        if (chosen && rests_at(chunks, record->chunk, CHUNK_SLOW)) {
            uint64_t key = ~rank_key(record->predicted[plan->predictor]) << 32 | record->chunk;
            chunks->scratch[plan->comers++] = (struct ranked){key, record->chunk};
        } else if (rests_at(chunks, record->chunk, CHUNK_FAST)) {
            uint64_t key =
                chosen ? valued_key(plan, chunks, record)
                       : leaver_key(chunks, record, UNCHOSEN, clusters_activity(&clusters, record));
            chunks->scratch[--plan->leavers_at] = (struct ranked){key, record->chunk};
            plan->leavers++;
        }
    }
    heap_build(&(struct heap){chunks->scratch, plan->comers});
    heap_build(&(struct heap){chunks->scratch + plan->leavers_at, plan->leavers});
}

static struct chunk_record *first_comer(struct plan *plan, struct chunks *chunks)
{
    for (; plan->comers; heap_pop(&(struct heap){chunks->scratch, plan->comers--}))
        if (rests_at(chunks, chunks->scratch->id, CHUNK_SLOW))
            return chunks_record(chunks, chunks->scratch->id);
    return NULL;
}

/* The heap's first chunk of at most that standing, and predicted to be used less than `below`. */
static bool first_leaver(struct plan *plan, struct chunks *chunks, enum standing most, float below,
                         uint32_t *chunk)
{
    while (plan->leavers) {
        struct heap heap = {chunks->scratch + plan->leavers_at, plan->leavers};
        enum standing standing = (enum standing)(heap.entries->key >> 62);
        *chunk = heap.entries->id;
        if (!rests_at(chunks, *chunk, CHUNK_FAST) || chunk_set_has(&chunks->fresh, *chunk)) {
            heap_pop(&heap);
            plan->leavers--;
            continue;
        }
        const struct chunk_record *record = chunks_record(chunks, *chunk);
        bool too_good = record->predicted[plan->predictor] >= below;
        if (standing != WANTED && record_wanted(chunks, record))
            heap_defer(&heap, wanted_key(chunks, record));
        else if (standing == UNCHOSEN && too_good)
            heap_defer(&heap, valued_key(plan, chunks, record));
        else
            return standing <= most && !too_good;
    }
    return false;
}

static bool unused_leaver(struct chunks *chunks, uint32_t *chunk)
{
    return chunk_set_any(&chunks->archived, chunk) || chunk_set_any(&chunks->idle, chunk);
}

/* Wanted ones are set aside, so that they are passed over only once. */
static bool fresh_leaver(struct chunks *chunks, uint32_t *chunk)
{
    while (chunk_set_any(&chunks->fresh, chunk)) {
        const struct chunk_record *record = chunks_record(chunks, *chunk);
        if (!record || !record_wanted(chunks, record))
            return true;
        chunk_set_put(&chunks->fresh, *chunk, false);
        chunk_set_put(&chunks->fresh_wanted, *chunk, true);
    }
    return false;
}

bool plan_victim(struct plan *plan, struct chunks *chunks, uint32_t *chunk)
{
    bool found = unused_leaver(chunks, chunk) ||
                 first_leaver(plan, chunks, UNCHOSEN, INFINITY, chunk) ||
                 fresh_leaver(chunks, chunk) || first_leaver(plan, chunks, VALUED, INFINITY, chunk);
    if (found)
        chunks_place(chunks, *chunk, CHUNK_SLOW, true);
    return found;
}

static bool take(struct chunks *chunks, struct placement_move *move, enum chunk_place to)
{
    move->to = to;
    chunks_place(chunks, move->chunk, to, true);
    return true;
}

bool plan_next_move(struct plan *plan, struct chunks *chunks, struct placement_move *move)
{
    if (chunks->fast_count > plan->fast_chunks)
        return (plan_victim(plan, chunks, &move->chunk) ||
                first_leaver(plan, chunks, WANTED, INFINITY, &move->chunk) ||
                chunk_set_any(&chunks->fresh_wanted, &move->chunk)) &&
               take(chunks, move, CHUNK_SLOW);

    const struct chunk_record *comer = first_comer(plan, chunks);
    if (!comer)
        return false;
    float surplus = comer->predicted[plan->predictor] - plan->least_gain;
    if (chunks->fast_count < plan->fast_chunks) {
        if (surplus <= 0)
            return false;
        /* Popped now, so that a move that fails waits for the next plan. */
        move->chunk = comer->chunk;
        heap_pop(&(struct heap){chunks->scratch, plan->comers--});
        return take(chunks, move, CHUNK_FAST);
    }
    surplus -= plan->least_gain;
    return surplus > 0 &&
           (unused_leaver(chunks, &move->chunk) ||
            first_leaver(plan, chunks, VALUED, surplus, &move->chunk)) &&
           take(chunks, move, CHUNK_SLOW);
}
