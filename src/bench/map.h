/* A hash table from 64-bit keys to pointers, which only grows. Zeroed, it is empty. */
#ifndef GRAINFS_BENCH_MAP_H
#define GRAINFS_BENCH_MAP_H

#include <stddef.h>
#include <stdint.h>

struct map_entry {
    uint64_t key;
    void *value; /* NULL in a free entry */
};

struct map {
    struct map_entry *entries;
    size_t capacity, count;
};

/* NULL if the key is absent. */
void *map_find(const struct map *map, uint64_t key);

/* Adds or replaces. `value` is not NULL. Replacing cannot fail. */
int map_put(struct map *map, uint64_t key, void *value);

/* Passes every value to `release`, and leaves the map empty. */
void map_clear(struct map *map, void (*release)(void *));

#endif
