/*
 * What the files of tier/ share. The store's lock is taken before `lock`, which is never held
 * across I/O or SQLite. A chunk's primary slot changes only under both. "Locked" means under
 * `lock`.
 */
#ifndef GRAINFS_TIER_INTERNAL_H
#define GRAINFS_TIER_INTERNAL_H

#include "device/queue.h"
#include "store/chunks.h"
#include "tier/tier.h"

#include <pthread.h>

#define BATCH_MOVES 32
#define BATCH_BYTES (4 * MIB)

enum {
    MARK_DIRTY = 1 << 0,     /* written since its second copy was begun */
    MARK_MOVING = 1 << 1,    /* in the batch, which alone may change its slots */
    MARK_CONTENDED = 1 << 2, /* a write spoiled its last move */
    MARK_QUEUED = 1 << 3,    /* in `wanted` */
    MARK_NEWS = 1 << 4,      /* in `news`; the next three say what else the policy must hear */
    MARK_EMPTIED = 1 << 5,
    MARK_WANTED = 1 << 6,
    MARK_ARCHIVED = 1 << 7,
};

/* Chunks in order of arrival. A mark keeps each from being in it twice, so it cannot overflow. */
struct backlog {
    uint32_t *numbers;
    uint32_t room, first, count;
};

static inline void backlog_push(struct backlog *backlog, uint32_t number)
{
    backlog->numbers[(backlog->first + backlog->count++) % backlog->room] = number;
}

static inline uint32_t backlog_pop(struct backlog *backlog)
{
    uint32_t number = backlog->numbers[backlog->first];
    /* Starting over keeps the rest of the array untouched, and so out of memory. */
    backlog->first = --backlog->count ? (backlog->first + 1) % backlog->room : 0;
    return number;
}

/* A transfer in flight within one slot. */
struct piece {
    struct list link;
    enum side side;
    uint32_t slot;
    bool write;
};

struct move {
    struct io io;
    uint32_t number;
    enum side to;
    uint32_t source, target; /* slots */
    bool copies;             /* false if the target is a clean link */
    bool hinted;
    int result; /* -EAGAIN if a write spoiled it */
};

struct batch_of_moves {
    struct move moves[BATCH_MOVES];
    unsigned count, limit;
    struct io_queue *queue;
    char *buffer;
};

/* This epoch's accesses, as a sparse set. */
struct uses {
    struct chunk_use *chunks, *last_epoch;
    uint32_t *places; /* for each chunk, where in `chunks` it is, if it is there */
    uint32_t count, room, clock;
};

struct tier {
    struct device device;
    struct device *devices[SIDES];
    struct store *store;
    struct tier_config config;
    struct tier_writers writers;
    uint32_t fast_target; /* chunks that the policy keeps on the fast side */

    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct chunk_map map;
    uint8_t *marks;
    struct list pieces;
    struct uses uses;
    struct backlog news, wanted;
    uint32_t primaries[SIDES], links, link_cursor;
    uint32_t hinted_moves;
    uint64_t moved[SIDES], copied, policy_ns;
    struct placement_stats published;
    bool woken, stopping;

    /* tier_step()'s own. */
    struct placement *placement;
    struct batch_of_moves batch;
    struct placement_move carried; /* taken, and waiting for a slot; to CHUNK_NOWHERE if none */
    uint64_t epoch_due, moves_due, policy_due, save_due;
    bool unsaved, failing;
    pthread_t thread;
    bool started;
};

static inline void tier_lock(struct tier *tier)
{
    pthread_mutex_lock(&tier->lock);
}

static inline void tier_unlock(struct tier *tier)
{
    pthread_mutex_unlock(&tier->lock);
}

/* Locked. */
static inline void tier_wake(struct tier *tier)
{
    tier->woken = true;
    pthread_cond_signal(&tier->wake);
}

static inline uint64_t tier_chunk_bytes(const struct tier *tier)
{
    return UINT64_C(1) << tier->map.shift;
}

/* route.c */
void route_init(struct tier *tier);
bool route_in_use(const struct tier *tier, enum side side, uint32_t slot, bool writes); /* locked */

/* manager.c: the slots, links and rows of chunks. All locked, but for those that say otherwise. */
void manager_tell(struct tier *tier, uint32_t number, uint8_t marks);
void manager_queue(struct tier *tier, uint32_t number);
void manager_link(struct tier *tier, uint32_t number, uint32_t slot);
uint32_t manager_unlink(struct tier *tier, uint32_t number);
uint32_t manager_take_slot(struct tier *tier, enum side side);
void manager_set_primary(struct tier *tier, uint32_t number, enum side side, uint32_t slot);
int manager_store_row(struct tier *tier, uint32_t number); /* in a hold, not locked */
int manager_place(struct tier *tier, uint32_t number);     /* under neither lock, as the next two */
void manager_reap(struct tier *tier, uint32_t first, uint32_t end);
void manager_keep_links(struct tier *tier);

/* move.c */
int move_add(struct tier *tier, uint32_t number, enum side to, bool hinted); /* locked */
int move_run(struct tier *tier, uint64_t *copied);
bool move_retire(struct tier *tier);

/* advisor.c: all that talks to the policy. For tier_step()'s caller, and not locked. */
int advisor_open(struct tier *tier, struct error *error);
void advisor_hear_news(struct tier *tier);
void advisor_fill_batch(struct tier *tier);
uint64_t advisor_think(struct tier *tier, uint64_t now);
void advisor_save(struct tier *tier);

#endif
