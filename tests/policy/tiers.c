#include "tiers.h"

#include "unit.h"

void tiers_open(struct tiers *tiers, struct placement_config config)
{
    *tiers = (struct tiers){0};
    config.chunks = config.chunks ? config.chunks : TIERS_CHUNKS;
    config.fast_chunks = config.fast_chunks ? config.fast_chunks : TIERS_FAST;
    assert_int_equal(placement_create(&config, &tiers->placement, NULL), 0);
    for (uint32_t chunk = 0; chunk < TIERS_CHUNKS; chunk++)
        tiers_put(tiers, chunk, CHUNK_SLOW);
}

void tiers_put(struct tiers *tiers, uint32_t chunk, enum chunk_place place)
{
    tiers->places[chunk] = place;
    placement_locate(tiers->placement, chunk, place);
}

void tiers_use(struct tiers *tiers, uint32_t first, uint32_t count, uint32_t reads, uint32_t writes)
{
    for (uint32_t chunk = first; chunk < first + count; chunk++) {
        tiers->reads[chunk] += reads;
        tiers->writes[chunk] += writes;
        tiers->last[chunk] = tiers->clock++;
        tiers->accesses += reads + writes;
        tiers->hits += tiers->places[chunk] == CHUNK_FAST ? reads + writes : 0;
    }
}

uint32_t tiers_count_fast(const struct tiers *tiers, uint32_t first, uint32_t count)
{
    uint32_t fast = 0;
    for (uint32_t chunk = first; chunk < first + count; chunk++)
        fast += tiers->places[chunk] == CHUNK_FAST;
    return fast;
}

void tiers_end_epoch(struct tiers *tiers)
{
    struct chunk_use uses[TIERS_CHUNKS];
    size_t count = 0;
    for (uint32_t chunk = 0; chunk < TIERS_CHUNKS; chunk++) {
        uses[count] = (struct chunk_use){chunk, tiers->reads[chunk], tiers->writes[chunk],
                                         tiers->last[chunk]};
        count += tiers->reads[chunk] || tiers->writes[chunk];
        tiers->reads[chunk] = tiers->writes[chunk] = 0;
    }
    placement_epoch(tiers->placement, uses, count);
}

void tiers_make_moves(struct tiers *tiers)
{
    uint64_t before = tiers->moves;
    for (struct placement_move move; placement_next_move(tiers->placement, &move);) {
        assert_true(move.chunk < TIERS_CHUNKS);
        assert_int_equal(tiers->places[move.chunk],
                         move.to == CHUNK_FAST ? CHUNK_SLOW : CHUNK_FAST);
        assert_true(++tiers->moves - before <= TIERS_CHUNKS + TIERS_FAST);
        tiers_put(tiers, move.chunk, move.to);
    }
}

void tiers_step(struct tiers *tiers)
{
    tiers_end_epoch(tiers);
    tiers_make_moves(tiers);
    while (placement_train(tiers->placement))
        continue;
}

struct placement_stats tiers_stats(const struct tiers *tiers)
{
    struct placement_stats stats;
    placement_stats(tiers->placement, &stats);
    return stats;
}
