/* Opening and closing, and what other threads ask of the tier. */
#include "tier/internal.h"

#include <errno.h>
#include <stdlib.h>

/* Further chunks that one epoch touches go uncounted. */
#define USES_MAX (UINT32_C(1) << 21)

/* Chunks visited in one hold of the lock, which reads need. */
#define VISIT_CHUNKS 1024

static void release(struct tier *tier)
{
    placement_destroy(tier->placement);
    io_queue_close(tier->batch.queue);
    free(tier->batch.buffer);
    free(tier->uses.chunks);
    free(tier->uses.last_epoch);
    free(tier->uses.places);
    free(tier->news.numbers);
    free(tier->wanted.numbers);
    free(tier->marks);
    chunk_map_destroy(&tier->map);
    free(tier);
}

/* Sized for the worst case, but memory is taken only as far as they are used. */
static bool allocate_tables(struct tier *tier)
{
    uint32_t end = tier->map.end, room = (uint32_t)min_u64(end, USES_MAX);
    tier->marks = calloc(end, 1);
    tier->news = (struct backlog){.numbers = calloc(end, sizeof(uint32_t)), .room = end};
    tier->wanted = (struct backlog){.numbers = calloc(end, sizeof(uint32_t)), .room = end};
    tier->uses = (struct uses){.chunks = calloc(room, sizeof(struct chunk_use)),
                               .last_epoch = calloc(room, sizeof(struct chunk_use)),
                               .places = calloc(end, sizeof(uint32_t)),
                               .room = room};
    tier->batch.buffer = device_buffer(BATCH_BYTES);
    return tier->marks && tier->news.numbers && tier->wanted.numbers && tier->uses.chunks &&
           tier->uses.last_epoch && tier->uses.places && tier->batch.buffer &&
           io_queue_open(BATCH_MOVES, &tier->batch.queue) == 0;
}

static int prepare_moves(struct tier *tier, struct error *error)
{
    const struct superblock *super = store_superblock(tier->store);
    uint32_t fast = tier->map.slots[SIDE_FAST].count;
    uint64_t spare = tier->config.placement == PLACEMENT_OFF ? 0 : superblock_spare_slots(super);
    tier->fast_target = fast - (uint32_t)spare;
    /* Each move holds a second slot. With no more than these, a first write always finds one. */
    uint64_t beyond_chunks = fast + tier->map.slots[SIDE_SLOW].count - super->chunks;
    tier->batch.limit =
        (unsigned)clamp_u64(BATCH_BYTES >> tier->map.shift, 1, min_u64(beyond_chunks, BATCH_MOVES));
    if (!allocate_tables(tier))
        return error_set(error, -ENOMEM, "%s: out of memory", tier->device.name);
    return advisor_open(tier, error);
}

int tier_open(struct store *store, struct device *const devices[SIDES],
              const struct tier_config *config, struct tier_writers writers, struct tier **opened,
              struct error *error)
{
    struct tier *tier = malloc(sizeof(*tier));
    if (!tier)
        return error_set(error, -ENOMEM, "%s: out of memory", devices[SIDE_FAST]->name);
    *tier = (struct tier){.devices = {devices[SIDE_FAST], devices[SIDE_SLOW]},
                          .store = store,
                          .config = *config,
                          .writers = writers,
                          .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
                          .wake = PTHREAD_COND_INITIALIZER};
    tier->config.epoch_ns = config->epoch_ns ? config->epoch_ns : TIER_EPOCH_DEFAULT;
    tier->config.rate = config->rate ? config->rate : TIER_RATE_DEFAULT;
    tier->config.cpu_percent = config->cpu_percent ? config->cpu_percent : TIER_CPU_DEFAULT;
    int result = store_chunks_load(store, &tier->map, error);
    if (result == 0) {
        route_init(tier);
        for (uint32_t number = 1; number < tier->map.end; number++) {
            const struct chunk *chunk = &tier->map.chunks[number];
            tier->primaries[chunk_side(chunk)] += chunk_placed(chunk);
            tier->links += chunk_linked(chunk);
        }
        result = tier->device.read_only ? 0 : prepare_moves(tier, error);
    }
    if (result == 0)
        *opened = tier;
    else
        release(tier);
    return result;
}

void tier_close(struct tier *tier)
{
    if (!tier)
        return;
    tier_stop(tier);
    if (!tier->device.read_only && move_retire(tier) && store_commit(tier->store) == 0) {
        tier_reap(tier);
        advisor_hear_news(tier);
        advisor_save(tier);
        manager_keep_links(tier);
    }
    release(tier);
}

struct device *tier_device(struct tier *tier)
{
    return &tier->device;
}

/* Calls `visit`, locked, for each placed chunk that holds some of the blocks, with their size. */
static void visit_chunks(struct tier *tier, struct region blocks,
                         void (*visit)(struct tier *, uint32_t number, uint64_t bytes, void *),
                         void *context)
{
    tier_lock(tier);
    for (uint64_t at = blocks.start, stop; at < region_end(blocks); at = stop) {
        uint32_t number = chunk_of_block(&tier->map, at);
        stop = min_u64(region_end(blocks), region_end(chunk_blocks(&tier->map, number)));
        if (chunk_placed(&tier->map.chunks[number]))
            visit(tier, number, (stop - at) * BLOCK_BYTES, context);
        if (number % VISIT_CHUNKS == 0) {
            tier_unlock(tier);
            tier_lock(tier);
        }
    }
    tier_unlock(tier);
}

static void want(struct tier *tier, uint32_t number, uint64_t bytes, void *context)
{
    (void)bytes, (void)context;
    uint8_t *marks = &tier->marks[number];
    *marks &= (uint8_t)~MARK_ARCHIVED;
    manager_tell(tier, number, MARK_WANTED);
    if (chunk_side(&tier->map.chunks[number]) == SIDE_SLOW || (*marks & MARK_MOVING))
        manager_queue(tier, number);
}

static void archive(struct tier *tier, uint32_t number, uint64_t bytes, void *context)
{
    (void)context;
    /* The rest of a chunk may be another file's, and in use. */
    if (bytes < tier_chunk_bytes(tier) / 2)
        return;
    tier->marks[number] &= (uint8_t)~MARK_WANTED;
    manager_tell(tier, number, MARK_ARCHIVED);
}

static void add_to_side(struct tier *tier, uint32_t number, uint64_t bytes, void *context)
{
    ((uint64_t *)context)[chunk_side(&tier->map.chunks[number])] += bytes;
}

void tier_want(struct tier *tier, struct region blocks)
{
    if (!tier->device.read_only && !store_failed(tier->store))
        visit_chunks(tier, blocks, want, NULL);
}

void tier_archive(struct tier *tier, struct region blocks)
{
    if (!tier->device.read_only)
        visit_chunks(tier, blocks, archive, NULL);
}

void tier_locate(struct tier *tier, struct region blocks, uint64_t bytes[SIDES])
{
    visit_chunks(tier, blocks, add_to_side, bytes);
}

void tier_stats(struct tier *tier, struct tier_stats *stats)
{
    uint64_t chunk = tier_chunk_bytes(tier);
    tier_lock(tier);
    *stats = (struct tier_stats){
        .chunk_size = chunk,
        .linked = tier->links * chunk,
        .pending =
            store_failed(tier->store) ? 0 : (tier->wanted.count + tier->hinted_moves) * chunk,
        .promoted = tier->moved[SIDE_FAST] * chunk,
        .demoted = tier->moved[SIDE_SLOW] * chunk,
        .copied = tier->copied,
        .policy_ns = tier->policy_ns,
        .kind = tier->device.read_only ? PLACEMENT_OFF : tier->config.placement,
        .placement = tier->published,
    };
    for (enum side side = 0; side < SIDES; side++) {
        stats->size[side] = tier->map.slots[side].count * chunk;
        stats->used[side] = tier->primaries[side] * chunk;
    }
    tier_unlock(tier);
}
