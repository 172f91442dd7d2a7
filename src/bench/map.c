#include "bench/map.h"

#include "base/hash.h"

#include <errno.h>
#include <stdlib.h>

/* The entry that holds `key`, or the free one where it belongs. */
static struct map_entry *probe(const struct map *map, uint64_t key)
{
    size_t mask = map->capacity - 1;
    size_t at = hash_mix(key) & mask;
    while (map->entries[at].value && map->entries[at].key != key)
        at = (at + 1) & mask;
    return &map->entries[at];
}

static int grow(struct map *map)
{
    struct map larger = {.capacity = map->capacity ? 2 * map->capacity : 64, .count = map->count};
    larger.entries = calloc(larger.capacity, sizeof(*larger.entries));
    if (!larger.entries)
        return -ENOMEM;
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].value)
            *probe(&larger, map->entries[i].key) = map->entries[i];
    free(map->entries);
    *map = larger;
    return 0;
}

void *map_find(const struct map *map, uint64_t key)
{
    return map->count ? probe(map, key)->value : NULL;
}

int map_put(struct map *map, uint64_t key, void *value)
{
    if (!map_find(map, key)) {
        if (2 * map->count >= map->capacity && grow(map))
            return -ENOMEM;
        map->count++;
    }
    *probe(map, key) = (struct map_entry){key, value};
    return 0;
}

void map_clear(struct map *map, void (*release)(void *))
{
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].value)
            release(map->entries[i].value);
    free(map->entries);
    *map = (struct map){0};
}
