#include "store/space.h"

#include <errno.h>

#define MARGIN_BYTES (320 * KIB)
#define FREE_ROW_BYTES 16

/*
 * Deleting a file empties parts of pages, which no count of pages shows. So that a full image takes
 * a new file after losing one, each deletion lends a little of the margin until pages come free.
 */
#define LOAN_BYTES (32 * KIB)
#define LOANS_MAX (3 * LOAN_BYTES)

#define UNMEASURED_MAX (16 * MIB)

void space_init(struct space *space, const struct superblock *super)
{
    *space = (struct space){.blocks = superblock_data_blocks(super),
                            .tiered = superblock_tiered(super),
                            .meta_bytes = superblock_database_pages(super) * BLOCK_BYTES};
    pthread_mutex_init(&space->mutex, NULL);
}

void space_destroy(struct space *space)
{
    runs_clear(&space->available);
    runs_clear(&space->awaiting);
    runs_clear(&space->freed);
    pthread_mutex_destroy(&space->mutex);
}

static uint64_t less(uint64_t value, uint64_t amount)
{
    return value - min_u64(value, amount);
}

static uint64_t margin(const struct space *space)
{
    return MARGIN_BYTES + space->meta_bytes / SPACE_MARGIN_SHARE + space->extents * FREE_ROW_BYTES;
}

static uint64_t meta_free(const struct space *space)
{
    return less(space->meta_bytes + space->meta_lent,
                space->meta_used + space->meta_reserved + margin(space));
}

void space_usage(struct space *space, struct store_usage *usage)
{
    pthread_mutex_lock(&space->mutex);
    *usage = (struct store_usage){
        .blocks = space->blocks,
        .blocks_free = space->available.blocks + space->awaiting.blocks - space->blocks_reserved,
        .blocks_awaiting = space->awaiting.blocks,
        .inodes = space->inodes,
        .inodes_free = meta_free(space) / SPACE_FILE_BYTES,
        .meta_bytes = space->meta_bytes,
        .meta_bytes_free = meta_free(space),
    };
    pthread_mutex_unlock(&space->mutex);
}

int space_reserve(struct space *space, uint64_t blocks, uint64_t meta_bytes)
{
    pthread_mutex_lock(&space->mutex);
    bool fits = blocks <= space->available.blocks - space->blocks_reserved &&
                meta_bytes <= less(meta_free(space), space->meta_unmeasured);
    if (fits) {
        space->blocks_reserved += blocks;
        space->meta_reserved += meta_bytes;
    }
    pthread_mutex_unlock(&space->mutex);
    return fits ? 0 : -ENOSPC;
}

void space_unreserve(struct space *space, uint64_t blocks, uint64_t meta_bytes)
{
    pthread_mutex_lock(&space->mutex);
    space->blocks_reserved -= blocks;
    space->meta_reserved -= meta_bytes;
    pthread_mutex_unlock(&space->mutex);
}

void space_set_aside(struct space *space, uint64_t meta_bytes)
{
    pthread_mutex_lock(&space->mutex);
    space->meta_reserved += meta_bytes;
    pthread_mutex_unlock(&space->mutex);
}

static bool choose_run(struct space *space, uint64_t goal, uint64_t count, struct region *run)
{
    const struct runs *available = &space->available;
    if (goal != 0 && runs_find(available, goal, 1, run) && run->start <= goal) {
        *run = (struct region){goal, min_u64(count, region_end(*run) - goal)};
        return true;
    }
    count = min_u64(count, runs_longest(available));
    if (!runs_find(available, space->cursor, count, run) && !runs_find(available, 0, count, run))
        return false;
    run->count = count;
    space->cursor = region_end(*run);
    return true;
}

int space_allocate(struct space *space, uint64_t goal, uint64_t count, struct region *run)
{
    pthread_mutex_lock(&space->mutex);
    count = min_u64(count, space->blocks_reserved);
    int status = count > 0 && choose_run(space, goal, count, run)
                     ? runs_remove(&space->available, *run)
                     : -ENOSPC;
    if (status == 0)
        space->blocks_reserved -= run->count;
    pthread_mutex_unlock(&space->mutex);
    return status;
}

/* Without memory an empty chunk keeps its slot until the next mount. */
static void note_freed(struct space *space, struct region run)
{
    if (space->tiered)
        runs_include(&space->freed, run);
}

static int add_to(struct space *space, struct runs *runs, struct region run)
{
    pthread_mutex_lock(&space->mutex);
    int status = runs_add(runs, run);
    if (runs == &space->available)
        note_freed(space, run);
    pthread_mutex_unlock(&space->mutex);
    return status;
}

int space_add(struct space *space, struct region run)
{
    return add_to(space, &space->available, run);
}

int space_add_awaiting(struct space *space, struct region run)
{
    return add_to(space, &space->awaiting, run);
}

void space_committed(struct space *space)
{
    for (bool moved = true; moved;) {
        pthread_mutex_lock(&space->mutex);
        struct region run;
        if (runs_find(&space->awaiting, 0, 1, &run))
            note_freed(space, run);
        moved = runs_move_first(&space->awaiting, &space->available);
        pthread_mutex_unlock(&space->mutex);
    }
}

bool space_take_freed(struct space *space, struct region *run)
{
    pthread_mutex_lock(&space->mutex);
    bool found = runs_find(&space->freed, 0, 1, run);
    if (found)
        runs_remove(&space->freed, *run);
    pthread_mutex_unlock(&space->mutex);
    return found;
}

bool space_is_available(struct space *space, struct region run)
{
    struct region found;
    pthread_mutex_lock(&space->mutex);
    bool any = runs_find(&space->available, run.start, 1, &found);
    pthread_mutex_unlock(&space->mutex);
    return any && found.start <= run.start && region_end(found) >= region_end(run);
}

int space_claim(struct space *space, uint64_t bytes)
{
    pthread_mutex_lock(&space->mutex);
    bool fits = bytes < less(meta_free(space), space->meta_unmeasured);
    if (fits)
        space->meta_unmeasured += bytes;
    pthread_mutex_unlock(&space->mutex);
    return fits ? 0 : -ENOSPC;
}

bool space_may_split(struct space *space)
{
    pthread_mutex_lock(&space->mutex);
    bool may = space->meta_used + margin(space) < space->meta_bytes + MARGIN_BYTES / 2;
    pthread_mutex_unlock(&space->mutex);
    return may;
}

bool space_note_hold(struct space *space, const struct counters *counters, uint64_t growth,
                     bool deleted)
{
    pthread_mutex_lock(&space->mutex);
    space->inodes = counters->inodes;
    space->extents = counters->extents;
    space->meta_unmeasured += growth;
    if (deleted)
        space->meta_lent = min_u64(space->meta_lent + LOAN_BYTES, LOANS_MAX);
    if (space->meta_used + margin(space) + LOANS_MAX < space->meta_bytes)
        space->meta_lent = 0;
    /* Measuring costs two statements: do it often only where a guess could refuse a caller. */
    bool measure = space->meta_unmeasured >= min_u64(meta_free(space) / 8, UNMEASURED_MAX);
    pthread_mutex_unlock(&space->mutex);
    return measure;
}

void space_measured(struct space *space, uint64_t used_pages)
{
    pthread_mutex_lock(&space->mutex);
    space->meta_used = used_pages * BLOCK_BYTES;
    space->meta_unmeasured = 0;
    pthread_mutex_unlock(&space->mutex);
}
