/*
 * Free blocks and free metadata room, in memory. Thread-safe, and never waits for long.
 *
 * 1. A data block is in one of four states: available; allocated and not yet added; in an extent;
 *    or awaiting the commit that frees it. The table `free` holds all but those in an extent, so a
 *    crash leaks nothing.
 * 2. No more blocks are reserved than are available, so reserved blocks can always be allocated.
 * 3. Metadata room is promised only beyond a margin. The margin holds the pages that one hold may
 *    split, and the rows of `free` that deleting every extent may add.
 */
#ifndef GRAINFS_STORE_SPACE_H
#define GRAINFS_STORE_SPACE_H

#include "store/runs.h"
#include "store/schema.h"
#include "store/store.h"

#include <pthread.h>

/* Metadata for a file with one extent and a name of 64 bytes, in partly filled pages. */
#define SPACE_FILE_BYTES UINT64_C(352)

/* One part in so many of the room is kept for the index of inodes without links. */
#define SPACE_MARGIN_SHARE 128

/* Saved models may take one part in so many of the room, up to a limit. mkfs adds that much. */
#define SPACE_MODEL_SHARE 8
#define SPACE_MODELS_MAX (512 * KIB)

static inline uint64_t space_model_share(uint64_t meta_bytes)
{
    return min_u64(meta_bytes / SPACE_MODEL_SHARE, SPACE_MODELS_MAX);
}

struct space {
    pthread_mutex_t mutex;
    struct runs available, awaiting;
    struct runs freed; /* lately made available; kept only with a slow tier */
    bool tiered;
    uint64_t blocks, blocks_reserved;
    uint64_t cursor; /* where the last search for a run ended */
    uint64_t inodes, extents;
    uint64_t meta_bytes, meta_reserved;
    uint64_t meta_used;       /* when last measured */
    uint64_t meta_unmeasured; /* a generous guess at the growth since */
    uint64_t meta_lent;       /* out of the margin */
};

void space_init(struct space *space, const struct superblock *super);
void space_destroy(struct space *space);
void space_usage(struct space *space, struct store_usage *usage);

int space_reserve(struct space *space, uint64_t blocks, uint64_t meta_bytes);
void space_unreserve(struct space *space, uint64_t blocks, uint64_t meta_bytes);

/* Reserves metadata room whether or not it is there. */
void space_set_aside(struct space *space, uint64_t meta_bytes);

int space_allocate(struct space *space, uint64_t goal, uint64_t count, struct region *run);

/* Makes blocks available at once, or after the next space_committed(). Fail as runs_add(). */
int space_add(struct space *space, struct region run);
int space_add_awaiting(struct space *space, struct region run);
void space_committed(struct space *space);

/* Takes one run out of `freed`; false if there is none. */
bool space_take_freed(struct space *space, struct region *run);
bool space_is_available(struct space *space, struct region run);

/* Takes metadata room for the present hold, or gives -ENOSPC. */
int space_claim(struct space *space, uint64_t bytes);

/* Whether so much of the margin is left that a deletion may add a row. */
bool space_may_split(struct space *space);

/* Notes what a hold did, and says whether the room in use should now be measured. */
bool space_note_hold(struct space *space, const struct counters *counters, uint64_t growth,
                     bool deleted);
void space_measured(struct space *space, uint64_t used_pages);

#endif
