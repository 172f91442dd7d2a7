/* A sorted array of leaves, each a sorted array of extents. No leaf is empty between calls. */
#include "store/extent_map.h"

#include "base/util.h"
#include "store/extent_pieces.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A map's only leaf starts small and doubles, for most files have one extent. */
#define LEAF_MAX 256

struct extent_leaf {
    size_t count, capacity;
    struct extent extents[];
};

/* The place after the last extent has `leaf` equal to the map's leaf_count. */
struct place {
    size_t leaf, slot;
};

static struct extent *extent_at(const struct extent_map *map, struct place place)
{
    return place.leaf < map->leaf_count ? &map->leaves[place.leaf]->extents[place.slot] : NULL;
}

static struct place advance(const struct extent_map *map, struct place place)
{
    if (++place.slot < map->leaves[place.leaf]->count)
        return place;
    return (struct place){place.leaf + 1, 0};
}

/* The place of the first extent that ends after `block`. */
static struct place locate(const struct extent_map *map, uint64_t block)
{
    struct place place = {0, 0};
    for (size_t high = map->leaf_count; place.leaf < high;) {
        size_t middle = (place.leaf + high) / 2;
        const struct extent_leaf *leaf = map->leaves[middle];
        if (extent_end(&leaf->extents[leaf->count - 1]) <= block)
            place.leaf = middle + 1;
        else
            high = middle;
    }
    if (place.leaf == map->leaf_count)
        return place;
    const struct extent_leaf *leaf = map->leaves[place.leaf];
    for (size_t high = leaf->count; place.slot < high;) {
        size_t middle = (place.slot + high) / 2;
        if (extent_end(&leaf->extents[middle]) <= block)
            place.slot = middle + 1;
        else
            high = middle;
    }
    return place;
}

bool extent_map_find(const struct extent_map *map, uint64_t block, struct extent *extent)
{
    const struct extent *found = extent_at(map, locate(map, block));
    if (found)
        *extent = *found;
    return found != NULL;
}

bool extent_map_find_before(const struct extent_map *map, uint64_t block, struct extent *extent)
{
    struct place place = locate(map, block);
    const struct extent *found = extent_at(map, place);
    if (!found || found->logical >= block) {
        if (place.slot == 0 && place.leaf == 0)
            return false;
        if (place.slot == 0)
            place.slot = map->leaves[--place.leaf]->count;
        found = &map->leaves[place.leaf]->extents[place.slot - 1];
    }
    *extent = *found;
    return true;
}

static size_t leaf_bytes(size_t capacity)
{
    return sizeof(struct extent_leaf) + capacity * sizeof(struct extent);
}

static int insert_leaf(struct extent_map *map, size_t index, size_t capacity)
{
    if (map->leaf_count == map->leaf_capacity) {
        size_t more = max_u64(2 * map->leaf_capacity, 1);
        struct extent_leaf **leaves = reallocarray(map->leaves, more, sizeof(struct extent_leaf *));
        if (!leaves)
            return -ENOMEM;
        map->leaves = leaves;
        map->leaf_capacity = more;
    }
    struct extent_leaf *leaf = malloc(leaf_bytes(capacity));
    if (!leaf)
        return -ENOMEM;
    *leaf = (struct extent_leaf){.capacity = capacity};
    memmove(&map->leaves[index + 1], &map->leaves[index],
            (map->leaf_count++ - index) * sizeof(struct extent_leaf *));
    map->leaves[index] = leaf;
    return 0;
}

/* Splits a full leaf, and moves `place` with the extent that it names. */
static int split_leaf(struct extent_map *map, struct place *place)
{
    int status = insert_leaf(map, place->leaf + 1, LEAF_MAX);
    if (status < 0)
        return status;
    struct extent_leaf *low = map->leaves[place->leaf], *high = map->leaves[place->leaf + 1];
    /* A file that is loaded or written in order fills its leaves. */
    bool appending = place->leaf + 2 == map->leaf_count && place->slot + 1 >= low->count;
    high->count = appending ? 1 : low->count / 2;
    low->count -= high->count;
    memcpy(high->extents, &low->extents[low->count], high->count * sizeof(struct extent));
    if (place->slot >= low->count)
        *place = (struct place){place->leaf + 1, place->slot - low->count};
    return 0;
}

static int make_room(struct extent_map *map, struct place *place, size_t count)
{
    if (map->leaf_count == 0)
        return insert_leaf(map, 0, 2);
    if (place->leaf == map->leaf_count) {
        place->leaf--;
        place->slot = map->leaves[place->leaf]->count;
    }
    struct extent_leaf *leaf = map->leaves[place->leaf];
    if (leaf->count + count <= leaf->capacity)
        return 0;
    if (leaf->capacity == LEAF_MAX)
        return split_leaf(map, place);
    leaf = realloc(leaf, leaf_bytes(2 * leaf->capacity));
    if (!leaf)
        return -ENOMEM;
    leaf->capacity *= 2;
    map->leaves[place->leaf] = leaf;
    return 0;
}

/* Opens one or two slots at `place`. */
static int insert_slots(struct extent_map *map, struct place *place, size_t count)
{
    int status = make_room(map, place, count);
    if (status < 0)
        return status;
    struct extent_leaf *leaf = map->leaves[place->leaf];
    memmove(&leaf->extents[place->slot + count], &leaf->extents[place->slot],
            (leaf->count - place->slot) * sizeof(struct extent));
    leaf->count += count;
    return 0;
}

static void delete_slots(struct extent_map *map, struct place place, size_t count)
{
    size_t kept = place.leaf, next = place.leaf;
    for (; count > 0; next++, place.slot = 0) {
        struct extent_leaf *leaf = map->leaves[next];
        size_t part = min_u64(count, leaf->count - place.slot);
        leaf->count -= part;
        count -= part;
        memmove(&leaf->extents[place.slot], &leaf->extents[place.slot + part],
                (leaf->count - place.slot) * sizeof(struct extent));
        if (leaf->count > 0)
            map->leaves[kept++] = leaf;
        else
            free(leaf);
    }
    if (kept == next)
        return;
    memmove(&map->leaves[kept], &map->leaves[next],
            (map->leaf_count - next) * sizeof(struct extent_leaf *));
    map->leaf_count -= next - kept;
    if (map->leaf_count == 0)
        extent_map_clear(map);
}

/* Makes blocks [first, end) hold `middle`, or a hole if that is NULL. */
static int replace(struct extent_map *map, uint64_t first, uint64_t end,
                   const struct extent *middle)
{
    /* Take in the extents that only touch the range too: they may merge. */
    struct place place = locate(map, first ? first - 1 : 0);
    const struct extent *lowest = NULL, *highest = NULL;
    size_t old = 0;
    for (struct place at = place; at.leaf < map->leaf_count; at = advance(map, at), old++) {
        const struct extent *extent = extent_at(map, at);
        if (extent->logical > end)
            break;
        lowest = lowest ? lowest : extent;
        highest = extent;
    }
    struct extent_pieces pieces = extent_pieces(lowest, highest, first, end, middle);
    if (pieces.count > old) {
        int status = insert_slots(map, &place, pieces.count - old);
        if (status < 0)
            return status;
    }
    for (size_t i = 0; i < pieces.count; i++, place = advance(map, place))
        map->leaves[place.leaf]->extents[place.slot] = pieces.extents[i];
    if (old > pieces.count)
        delete_slots(map, place, old - pieces.count);
    return 0;
}

int extent_map_set(struct extent_map *map, struct extent extent)
{
    return extent.count ? replace(map, extent.logical, extent_end(&extent), &extent) : 0;
}

int extent_map_remove(struct extent_map *map, uint64_t first, uint64_t end)
{
    return first < end ? replace(map, first, end, NULL) : 0;
}

void extent_map_clear(struct extent_map *map)
{
    for (size_t i = 0; i < map->leaf_count; i++)
        free(map->leaves[i]);
    free(map->leaves);
    *map = (struct extent_map){0};
}
