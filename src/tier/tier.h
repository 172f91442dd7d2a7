/*
 * An image and its slow device as one device for file data, and the moves between the two.
 *
 * 1. A chunk gets a slot when it is first written: on the fast device while that has one free.
 * 2. A move copies, flushes, switches the chunk and commits. The old slot is used again only after
 *    that commit, and after the reads that began on it. So a power cut finds one whole copy.
 * 3. No read waits for a move. A write spoils the move of its chunk, and the next try holds writes.
 */
#ifndef GRAINFS_TIER_TIER_H
#define GRAINFS_TIER_TIER_H

#include "base/clock.h"
#include "policy/placement.h"
#include "store/superblock.h"

#define TIER_EPOCH_DEFAULT NS_PER_S
#define TIER_RATE_DEFAULT (128 * MIB)
#define TIER_CPU_DEFAULT 10

/* Zeros give the defaults. */
struct tier_config {
    enum placement_kind placement;
    uint64_t epoch_ns;
    uint64_t rate;        /* bytes copied in a second */
    unsigned cpu_percent; /* for planning and training */
    uint64_t lstm_memory;
    unsigned lstm_layers, lstm_width;
};

/* Stops the writes to tier_device() and waits for those in flight; or lets them go on. */
struct tier_writers {
    void (*hold)(void *context, bool hold);
    void *context;
};

struct store;
struct tier;

/* `devices` are those of the store. They and the store must outlast the tier. */
int tier_open(struct store *store, struct device *const devices[SIDES],
              const struct tier_config *config, struct tier_writers writers, struct tier **tier,
              struct error *error);

/* Call it when no transfer is in flight, and just before the store is closed. NULL is allowed. */
void tier_close(struct tier *tier);

/* Addressed as extents are. A chunk's first write takes the store's lock. Never close it. */
struct device *tier_device(struct tier *tier);

/* Frees the slots of chunks that have lost their last block. Call without the store's lock. */
void tier_reap(struct tier *tier);

/* The same for all that were empty at the opening. Until then their free blocks can be read. */
void tier_sweep(struct tier *tier);

/*
 * Ends an epoch, makes one batch of moves and trains, as far as each is due at `now`. Returns the
 * time by which it must be called again. For one caller at a time, and not on a read-only pair.
 */
uint64_t tier_step(struct tier *tier, uint64_t now);

/* Runs tier_step() in a thread, until tier_stop() or tier_close(). */
int tier_start(struct tier *tier);
void tier_stop(struct tier *tier);

/* Neither waits. The first queues a forced prefetch; the second makes them the first to leave. */
void tier_want(struct tier *tier, struct region blocks);
void tier_archive(struct tier *tier, struct region blocks);

/* Adds to `bytes` how much of the blocks has its primary copy on each side. */
void tier_locate(struct tier *tier, struct region blocks, uint64_t bytes[SIDES]);

/* All in bytes, of whole chunks. */
struct tier_stats {
    uint64_t chunk_size, size[SIDES], used[SIDES];
    uint64_t linked;            /* on the fast side, with a second slot on the slow one */
    uint64_t pending;           /* wanted, and not yet brought up or refused */
    uint64_t promoted, demoted; /* the second includes what a clean link made free */
    uint64_t copied;
    uint64_t policy_ns; /* of CPU */
    enum placement_kind kind;
    struct placement_stats placement;
};

void tier_stats(struct tier *tier, struct tier_stats *stats);

#endif
