#include "policy/placement/counts.h"

#include <math.h>

#define DECAY 0.8F
#define LONG_SPAN_MIN 32.0F
#define TOUCHES_PER_FAST_CHUNK 16.0F /* that it takes to rank a fast tier's worth of chunks */
#define FORGOTTEN 0.2F               /* accesses, over the long span */
#define NEGLIGIBLE 1e-20F            /* denormal numbers are slow */

void counts_init(struct counts *counts)
{
    *counts = (struct counts){.span = {[PREDICT_LAST] = 1, [PREDICT_MODEL] = 1}};
}

void counts_resume(struct counts *counts, float span)
{
    counts->span[PREDICT_LONG] = span;
    counts->span[PREDICT_DECAY] = fminf(span, 1 / (1 - DECAY));
}

uint32_t counts_note(struct chunks *chunks, const struct chunk_use *uses, size_t count)
{
    uint64_t earliest = UINT32_MAX, latest = 0;
    for (size_t i = 0; i < count; i++) {
        earliest = min_u64(earliest, uses[i].last);
        latest = max_u64(latest, uses[i].last);
    }
    uint32_t touched = 0;
    for (const struct chunk_use *use = uses; count--; use++) {
        struct chunk_record *record =
            use->reads || use->writes ? chunks_track(chunks, use->chunk) : NULL;
        if (!record)
            continue;
        record->reads = (float)use->reads;
        record->writes = (float)use->writes;
        record->used = chunks->epoch;
        record->order = ((use->last - earliest) << RECORD_ORDER_BITS) / (latest - earliest + 1);
        if (chunks->states[use->chunk].archived &&
            !chunk_set_has(&chunks->just_archived, use->chunk))
            chunks_archive(chunks, use->chunk, false);
        touched++;
    }
    return touched;
}

static void average(float *mean, float value, float weight)
{
    *mean += (value - *mean) * weight;
    *mean = *mean > NEGLIGIBLE ? *mean : 0;
}

void counts_advance(struct counts *counts, struct chunks *chunks, uint32_t touched,
                    uint32_t fast_chunks)
{
    float *span = counts->span;
    float needed = TOUCHES_PER_FAST_CHUNK * (float)fast_chunks / (float)touched;
    float limit = fminf(fmaxf(needed, LONG_SPAN_MIN), COUNTS_SPAN_MAX);
    span[PREDICT_DECAY] = span[PREDICT_DECAY] * DECAY + 1;
    span[PREDICT_LONG] = span[PREDICT_LONG] * (1 - 1 / limit) + 1;

    float weight = 1 / span[PREDICT_DECAY], long_weight = 1 / span[PREDICT_LONG];
    for (uint32_t i = chunks->record_count; i-- > 0;) {
        struct chunk_record *record = &chunks->records[i];
        float accesses = record->reads + record->writes;
        record->predicted[PREDICT_LAST] = record->predicted[PREDICT_MODEL] = accesses;
        average(&record->predicted[PREDICT_DECAY], accesses, weight);
        average(&record->predicted[PREDICT_LONG], accesses, long_weight);
        average(&record->long_writes, record->writes, long_weight);
        if (record->predicted[PREDICT_LONG] < FORGOTTEN * long_weight &&
            !record_wanted(chunks, record))
            chunks_forget(chunks, record);
    }
}

void counts_clear(struct chunks *chunks)
{
    for (uint32_t i = 0; i < chunks->record_count; i++)
        chunks->records[i].reads = chunks->records[i].writes = 0;
}
