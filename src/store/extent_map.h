/*
 * An ordered set of extents in memory, none overlapping another. Look-ups and changes take
 * logarithmic time, plus the extents changed. A zeroed struct is an empty map that owns no memory.
 */
#ifndef GRAINFS_STORE_EXTENT_MAP_H
#define GRAINFS_STORE_EXTENT_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A run of a file's blocks. All three numbers count 4 KiB blocks. */
struct extent {
    uint64_t logical;  /* from the start of the file */
    uint64_t physical; /* from the start of the device */
    uint32_t count;
    bool unwritten; /* allocated, but reads as zeros */
};

struct extent_leaf;

struct extent_map {
    struct extent_leaf **leaves;
    size_t leaf_count, leaf_capacity;
};

/* Finds the extent that holds `block`, or else the first one after it. */
bool extent_map_find(const struct extent_map *map, uint64_t block, struct extent *extent);

/* Finds the last extent that starts before `block`. */
bool extent_map_find_before(const struct extent_map *map, uint64_t block, struct extent *extent);

/* Replaces whatever the range held, and merges with neighbours. On -ENOMEM nothing has changed. */
int extent_map_set(struct extent_map *map, struct extent extent);

/* Removes blocks [first, end). On -ENOMEM, which only a split can give, nothing has changed. */
int extent_map_remove(struct extent_map *map, uint64_t first, uint64_t end);

/* Empties the map and frees its memory. */
void extent_map_clear(struct extent_map *map);

#endif
