/*
 * Reference counts of items that are not cached, at two bytes an item. The table is approximate:
 * it forgets the items seen longest ago, and takes one stranger in 500 for an item that it knows.
 */
#ifndef GRAINFS_POLICY_REFERENCES_H
#define GRAINFS_POLICY_REFERENCES_H

#include <stddef.h>
#include <stdint.h>

#define REFERENCES_MAX 7U

struct references {
    struct reference_bucket *buckets;
    uint64_t count;
};

int references_init(struct references *table, uint64_t items);
void references_free(struct references *table);
size_t references_bytes(const struct references *table);

/* Forgets `id` and returns its count, or 0. */
unsigned references_take(struct references *table, uint64_t id);

/* Remembers an `id` that is not in the table, with a count from 1 to REFERENCES_MAX. */
void references_put(struct references *table, uint64_t id, unsigned count);

#endif
