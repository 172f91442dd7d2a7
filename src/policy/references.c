/* A bucket keeps its entries newest first, so ageing is only falling off the end. */
#include "policy/references.h"

#include "base/hash.h"
#include "base/mapping.h"
#include "base/util.h"

#include <errno.h>
#include <string.h>

#define ENTRIES 16

/* An entry is 13 bits of the id above a count of 3 bits, or 0. No bucket spans two cache lines. */
struct reference_bucket {
    _Alignas(32) uint16_t entries[ENTRIES];
};

int references_init(struct references *table, uint64_t items)
{
    table->count = max_u64(items / ENTRIES, 1);
    table->buckets = mapping_zeroed(references_bytes(table));
    return table->buckets ? 0 : -ENOMEM;
}

void references_free(struct references *table)
{
    mapping_free(table->buckets, references_bytes(table));
}

size_t references_bytes(const struct references *table)
{
    return table->count * sizeof(struct reference_bucket);
}

/* The bucket comes from the id's high bits and the fingerprint from its low ones. */
static uint16_t *entries_of(struct references *table, uint64_t id)
{
    return table->buckets[hash_reduce(id, table->count)].entries;
}

static uint16_t fingerprint(uint64_t id)
{
    return (uint16_t)(id * (REFERENCES_MAX + 1));
}

unsigned references_take(struct references *table, uint64_t id)
{
    uint16_t *entries = entries_of(table, id);
    for (size_t i = 0; i < ENTRIES && entries[i]; i++) {
        unsigned count = entries[i] ^ fingerprint(id);
        if (count > REFERENCES_MAX)
            continue;
        memmove(&entries[i], &entries[i + 1], (ENTRIES - 1 - i) * sizeof(*entries));
        entries[ENTRIES - 1] = 0;
        return count;
    }
    return 0;
}

void references_put(struct references *table, uint64_t id, unsigned count)
{
    uint16_t *entries = entries_of(table, id);
    memmove(&entries[1], &entries[0], (ENTRIES - 1) * sizeof(*entries));
    entries[0] = (uint16_t)(fingerprint(id) | count);
}
