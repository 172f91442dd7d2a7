/* The arithmetic of overwriting a range of a file's extents, for the map and the table alike. */
#ifndef GRAINFS_STORE_EXTENT_PIECES_H
#define GRAINFS_STORE_EXTENT_PIECES_H

#include "store/extent_map.h"

struct extent_pieces {
    size_t count;
    struct extent extents[3];
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->logical + extent->count;
}

/* The part of an extent that maps blocks [first, end), all of which it holds. */
static inline struct extent extent_part(const struct extent *extent, uint64_t first, uint64_t end)
{
    return (struct extent){.logical = first,
                           .physical = extent->physical + (first - extent->logical),
                           .count = (uint32_t)(end - first),
                           .unwritten = extent->unwritten};
}

static inline void extent_pieces_append(struct extent_pieces *pieces, struct extent extent)
{
    struct extent *last = pieces->count ? &pieces->extents[pieces->count - 1] : NULL;
    if (last && extent_end(last) == extent.logical &&
        last->physical + last->count == extent.physical && last->unwritten == extent.unwritten &&
        extent.count <= UINT32_MAX - last->count)
        last->count += extent.count;
    else
        pieces->extents[pieces->count++] = extent;
}

/*
 * `lowest` and `highest` are the outermost extents that overlap or touch blocks [first, end), or
 * NULL. Returns what replaces them, and all between, once those blocks hold `middle` (or a hole).
 */
static inline struct extent_pieces extent_pieces(const struct extent *lowest,
                                                 const struct extent *highest, uint64_t first,
                                                 uint64_t end, const struct extent *middle)
{
    struct extent_pieces pieces = {0};
    if (lowest && lowest->logical < first)
        extent_pieces_append(&pieces, extent_part(lowest, lowest->logical, first));
    if (middle)
        extent_pieces_append(&pieces, *middle);
    if (highest && extent_end(highest) > end)
        extent_pieces_append(&pieces, extent_part(highest, end, extent_end(highest)));
    return pieces;
}

#endif
