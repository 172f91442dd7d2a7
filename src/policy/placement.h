/*
 * Which chunks belong on the fast tier. The mechanism reports where chunks are and how they were
 * used; this answers with moves. One thread at a time; no I/O, threads or clock.
 *
 * An idle chunk costs under 5 bytes. All else, an epoch's time too, follows the chunks in recent
 * use.
 */
#ifndef GRAINFS_POLICY_PLACEMENT_H
#define GRAINFS_POLICY_PLACEMENT_H

#include "base/error.h"
#include "base/util.h"

#include <stdbool.h>

#define PLACEMENT_CHUNKS_MAX (UINT32_C(1) << 24)
#define PLACEMENT_WANTED_EPOCHS 60
#define PLACEMENT_LSTM_MEMORY_DEFAULT (16 * MIB)
#define PLACEMENT_LSTM_LAYERS_MAX 2
#define PLACEMENT_LSTM_WIDTH_MAX 256

enum placement_kind {
    PLACEMENT_ADAPTIVE,
    PLACEMENT_HISTORY,
    PLACEMENT_DECAY,
    PLACEMENT_LSTM,
    PLACEMENT_KLEIO,  /* an LSTM without neighbours, to compare with */
    PLACEMENT_OFF,    /* promotes nothing, but still names what should leave */
    PLACEMENT_ORACLE, /* needs placement_foresee(), so placement_parse() does not know it */
};

bool placement_parse(const char *name, enum placement_kind *kind);
const char *placement_name(enum placement_kind kind);

struct placement_config {
    enum placement_kind kind;
    uint32_t chunks;      /* numbered from 0, in the order of their addresses */
    uint32_t fast_chunks; /* how many it should keep on the fast tier */
    /* From here on, 0 is the default. */
    double move_cost; /* of copying one chunk, in accesses to the slow tier */
    uint64_t lstm_memory;
    unsigned lstm_layers, lstm_width;
    uint64_t seed;
};

struct placement;

/* -EINVAL if the configuration is out of range, or its network does not fit its memory. */
int placement_check(const struct placement_config *config, struct error *error);

/* Fails as placement_check() does, or for lack of memory. */
int placement_create(const struct placement_config *config, struct placement **placement,
                     struct error *error);
void placement_destroy(struct placement *placement);

enum chunk_place {
    CHUNK_NOWHERE,
    CHUNK_FAST,
    CHUNK_SLOW,
};

/* Reports a change of place: new data, a move done, a chunk emptied (which forgets its past). */
void placement_locate(struct placement *placement, uint32_t chunk, enum chunk_place place);

enum chunk_advice {
    CHUNK_ARCHIVED, /* first to leave, until it is wanted, or used in a later epoch */
    CHUNK_WANTED,   /* last to leave for PLACEMENT_WANTED_EPOCHS, though unused */
};

/* Advice about a chunk that is nowhere is ignored, as are its uses. */
void placement_advise(struct placement *placement, uint32_t chunk, enum chunk_advice advice);

struct chunk_use {
    uint32_t chunk, reads, writes;
    uint32_t last; /* orders the chunks' last accesses within the epoch */
};

/*
 * Ends an epoch, and plans the next. Each chunk touched appears once. An epoch without any use ages
 * only advice, so that a quiet night forgets nothing. This is where the LSTM predicts: its time
 * belongs under the same CPU cap as training.
 */
void placement_epoch(struct placement *placement, const struct chunk_use *uses, size_t count);

/* Tells the oracle the coming epoch's uses, and plans by them. */
void placement_foresee(struct placement *placement, const struct chunk_use *uses, size_t count);

struct placement_move {
    uint32_t chunk;
    enum chunk_place to;
};

/*
 * The plan's next move, most profitable first; false when there is none. A demotion comes before
 * the promotion that needs its room, and while more than fast_chunks are on the fast tier there are
 * demotions, epoch or not. The caller may take several before it reports any by placement_locate(),
 * and reports a move that it could not make by locating the chunk where it still is.
 */
bool placement_next_move(struct placement *placement, struct placement_move *move);

/* For a forced prefetch: the chunk that should leave first, as a move taken. False if all are
 * wanted. */
bool placement_victim(struct placement *placement, uint32_t *chunk);

/* One step of training, about a millisecond at the default size. False if there was nothing to do.
 * The caller keeps the CPU cap. */
bool placement_train(struct placement *placement);

/* What was learned, in at most `limit` bytes, which the caller frees. -ENOSPC if nothing fits. */
int placement_save(const struct placement *placement, size_t limit, void **bytes, size_t *size);

/* Call it once the chunks are located. Damaged bytes give -EINVAL and change nothing. */
int placement_load(struct placement *placement, const void *bytes, size_t size);

struct placement_stats {
    uint64_t epochs;
    uint64_t memory, lstm_memory; /* the first includes the second */
    const char *predictor;        /* now followed */
    uint32_t tracked_chunks, critical_chunks;
    uint64_t training_steps;
    double squared_error; /* of the predicted accesses, summed over chunks and epochs */
};

void placement_stats(const struct placement *placement, struct placement_stats *stats);

#endif
