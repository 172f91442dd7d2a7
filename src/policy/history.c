/* A bucket keeps its entries newest first, so ageing is only falling off the end. */
#include "policy/history.h"

#include "base/hash.h"
#include "base/mapping.h"
#include "base/util.h"

#include <errno.h>
#include <string.h>

#define ENTRIES 10

struct history_bucket {
    _Alignas(32) uint16_t marks[ENTRIES]; /* 11 bits of the id above the level, or 0 */
    uint8_t epochs[ENTRIES];
};

int history_init(struct history *history, uint64_t items)
{
    history->count = max_u64(items / ENTRIES, 1);
    history->buckets = mapping_zeroed(history_bytes(history));
    return history->buckets ? 0 : -ENOMEM;
}

void history_free(struct history *history)
{
    mapping_free(history->buckets, history_bytes(history));
}

size_t history_bytes(const struct history *history)
{
    return history->count * sizeof(struct history_bucket);
}

/* From the id's low bits, since its high ones choose the bucket. Never 0. */
static unsigned fingerprint(uint64_t id)
{
    return ((uint32_t)id % 2047 + 1) * (HISTORY_LEVEL_MAX + 1);
}

bool history_take(struct history *history, uint64_t id, struct history_entry *entry)
{
    struct history_bucket *bucket = &history->buckets[hash_reduce(id, history->count)];
    unsigned wanted = fingerprint(id);
    for (size_t i = 0; i < ENTRIES; i++) {
        unsigned level = bucket->marks[i] ^ wanted;
        if (level > HISTORY_LEVEL_MAX)
            continue;
        *entry = (struct history_entry){(uint8_t)level, bucket->epochs[i]};
        memmove(bucket->marks + i, bucket->marks + i + 1, (ENTRIES - 1 - i) * sizeof(uint16_t));
        memmove(bucket->epochs + i, bucket->epochs + i + 1, ENTRIES - 1 - i);
        bucket->marks[ENTRIES - 1] = 0;
        return true;
    }
    return false;
}

void history_put(struct history *history, uint64_t id, struct history_entry entry)
{
    struct history_bucket *bucket = &history->buckets[hash_reduce(id, history->count)];
    memmove(bucket->marks + 1, bucket->marks, (ENTRIES - 1) * sizeof(uint16_t));
    memmove(bucket->epochs + 1, bucket->epochs, ENTRIES - 1);
    bucket->marks[0] = (uint16_t)(fingerprint(id) | entry.level);
    bucket->epochs[0] = entry.epoch;
}
