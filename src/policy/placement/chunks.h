/*
 * What is known of each chunk: a word for all, and a record for those in recent use.
 *
 * 1. Only a chunk that is somewhere has a record.
 * 2. A chunk whose move has been taken counts as being at its destination.
 * 3. Every chunk that rests on the fast tier can be found: it is in one of the four sets, or it has
 * a record and is in the plan's heap of leavers.
 */
#ifndef GRAINFS_POLICY_PLACEMENT_CHUNKS_H
#define GRAINFS_POLICY_PLACEMENT_CHUNKS_H

#include "policy/placement.h"
#include "policy/placement/chunk_set.h"
#include "policy/placement/rank.h"

enum predictor {
    PREDICT_LAST,  /* the last epoch's count */
    PREDICT_DECAY, /* decayed counts */
    PREDICT_LONG,  /* the same, decaying slowly enough for sparse counts */
    PREDICT_MODEL, /* the LSTM, or the oracle */
    PREDICTORS,
};

#define RECORD_ORDER_BITS 20

struct chunk_record {
    uint32_t chunk;
    uint32_t used, order;        /* the epoch of its last access, and when within that */
    uint32_t wanted_until;       /* an epoch */
    float predicted[PREDICTORS]; /* accesses in the coming epoch */
    float reads, writes;         /* in the epoch being ended */
    float long_writes;           /* the writes among predicted[PREDICT_LONG] */
    float profit;                /* of predicting it better */
    uint8_t chosen;              /* a bit for each predictor that would have it on the fast tier */
    bool was_fast;               /* when the plan was made */
    bool hot;                    /* in the last epoch */
    bool critical;
};

struct chunk_state {
    uint32_t record : 25; /* counted from 1 */
    uint32_t place : 2;   /* where it counts as being */
    uint32_t moving : 1;
    uint32_t archived : 1;
};

struct chunks {
    uint32_t count, fast_count;
    uint32_t epoch;
    struct chunk_state *states;
    struct chunk_record *records;
    struct ranked *scratch; /* an entry for each record; between epochs it holds the plan */
    uint32_t record_count, record_room;

    /* Of the fast tier: archived; without a record; arrived since the plan was made. */
    struct chunk_set archived, idle, fresh, fresh_wanted;
    struct chunk_set just_archived; /* in this epoch, whose uses may have come before that */
};

int chunks_init(struct chunks *chunks, uint32_t count);
void chunks_free(struct chunks *chunks);
uint64_t chunks_memory(const struct chunks *chunks);

/* NULL if it has none. Making or dropping any record may move the others. */
struct chunk_record *chunks_record(const struct chunks *chunks, uint32_t chunk);

/* Makes the record if need be. NULL if the chunk is nowhere, or for lack of memory. */
struct chunk_record *chunks_track(struct chunks *chunks, uint32_t chunk);

/* The last record takes its place. */
void chunks_forget(struct chunks *chunks, struct chunk_record *record);

void chunks_place(struct chunks *chunks, uint32_t chunk, enum chunk_place place, bool moving);
void chunks_archive(struct chunks *chunks, uint32_t chunk, bool archived);

/* Before a plan is made: nothing is fresh any more, and spare room is given back. */
void chunks_settle(struct chunks *chunks);

/* Marks the `wanted` records that `predictor` ranks highest, among those that it expects used. */
void chunks_choose(struct chunks *chunks, enum predictor predictor, uint32_t wanted);

static inline bool record_chosen(const struct chunk_record *record, enum predictor predictor)
{
    return record->chosen >> predictor & 1;
}

static inline bool record_wanted(const struct chunks *chunks, const struct chunk_record *record)
{
    return record->wanted_until > chunks->epoch;
}

#endif
