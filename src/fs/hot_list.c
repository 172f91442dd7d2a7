#include "fs/hot_list.h"

#include "store/store.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Items are sorted so many at a time, which bounds the memory that it takes. */
#define SORT_ITEMS (UINT64_C(1) << 20)

#define NUMBER_BYTES_MAX UINT64_C(10)
#define RANGE_BYTES_MAX (4 * NUMBER_BYTES_MAX)

/* The low bits of a range's first number. The rest is its distance from the one before. */
enum {
    NEW_SIZE = 1,
    NEW_FILE = 2,
    FLAG_BITS = 2,
};

struct maker {
    struct hot_list *list;
    uint64_t room;
    struct hot_range *items, last;
    uint64_t count, capacity;
};

static void put_number(struct hot_list *list, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        list->bytes[list->size++] = (uint8_t)(number | 0x80);
    list->bytes[list->size++] = (uint8_t)number;
}

static bool put_range(struct maker *maker, const struct hot_range *range)
{
    struct hot_list *list = maker->list;
    if (list->size + RANGE_BYTES_MAX > maker->room)
        return false;
    const struct hot_range *last = &maker->last;
    uint64_t end = last->offset + last->size;
    bool new_file = range->ino != last->ino || range->kind != last->kind || range->offset < end;
    bool new_size = range->size != last->size;
    put_number(list, (range->offset - (new_file ? 0 : end)) << FLAG_BITS |
                         (new_file ? NEW_FILE : 0) | (new_size ? NEW_SIZE : 0));
    if (new_file) {
        put_number(list, range->ino);
        put_number(list, range->kind);
    }
    if (new_size)
        put_number(list, range->size);
    list->covered += range->size;
    maker->last = *range;
    return true;
}

static int by_place(const void *a, const void *b)
{
    const struct hot_range *left = a, *right = b;
    if (left->kind != right->kind)
        return left->kind < right->kind ? -1 : 1;
    if (left->ino != right->ino)
        return left->ino < right->ino ? -1 : 1;
    return (left->offset > right->offset) - (left->offset < right->offset);
}

static bool continues(const struct hot_range *run, const struct hot_range *item)
{
    return run->kind != CACHE_KIND_FINE && item->kind == run->kind && item->ino == run->ino &&
           item->offset == run->offset + run->size && run->size < HOT_RANGE_MAX;
}

static bool put_items(struct maker *maker)
{
    qsort(maker->items, maker->count, sizeof(*maker->items), by_place);
    bool fits = true;
    for (uint64_t i = 0; i < maker->count && fits;) {
        struct hot_range run = maker->items[i++];
        for (; i < maker->count && continues(&run, &maker->items[i]); i++)
            run.size += maker->items[i].size;
        fits = put_range(maker, &run);
    }
    maker->count = 0;
    return fits;
}

static bool take_item(void *context, uint64_t ino, enum cache_kind kind, uint64_t offset,
                      uint32_t size)
{
    struct maker *maker = context;
    maker->items[maker->count++] = (struct hot_range){ino, offset, size, kind};
    return maker->count < maker->capacity || put_items(maker);
}

int hot_list_make(const struct cache *cache, struct hot_list *list)
{
    struct cache_stats stats;
    cache_stats(cache, &stats);
    uint64_t items = stats.fine_items + stats.pages + 1;
    struct maker maker = {.list = list,
                          .room =
                              min_u64(align_up(items * RANGE_BYTES_MAX, BLOCK_BYTES), HOT_LIST_MAX),
                          .capacity = min_u64(items, SORT_ITEMS)};
    *list = (struct hot_list){.bytes = device_buffer(maker.room)};
    maker.items = malloc(maker.capacity * sizeof(*maker.items));
    int result = list->bytes && maker.items ? 0 : -ENOMEM;
    if (result == 0) {
        cache_list(cache, take_item, &maker);
        put_items(&maker);
        memset(list->bytes + list->size, 0, align_up(list->size, BLOCK_BYTES) - list->size);
    }
    free(maker.items);
    return result;
}

static bool get_number(const struct hot_list *list, uint64_t *at, uint64_t *number)
{
    *number = 0;
    for (unsigned shift = 0; shift < 64 && *at < list->size; shift += 7) {
        uint8_t byte = list->bytes[(*at)++];
        *number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return true;
    }
    return false;
}

static bool is_possible(uint64_t kind, uint64_t offset, uint64_t size)
{
    if (kind >= CACHE_KINDS || size == 0 || size > HOT_RANGE_MAX || offset > STORE_FILE_MAX - size)
        return false;
    return kind == CACHE_KIND_FINE ? size < BLOCK_BYTES : (offset | size) % BLOCK_BYTES == 0;
}

bool hot_list_next(const struct hot_list *list, struct hot_cursor *cursor)
{
    const struct hot_range *last = &cursor->range;
    uint64_t at = cursor->at, first, ino = last->ino, kind = last->kind, size = last->size;
    if (!get_number(list, &at, &first) ||
        (first & NEW_FILE && !(get_number(list, &at, &ino) && get_number(list, &at, &kind))) ||
        (first & NEW_SIZE && !get_number(list, &at, &size)))
        return false;
    uint64_t offset = (first >> FLAG_BITS) + (first & NEW_FILE ? 0 : last->offset + last->size);
    if (!is_possible(kind, offset, size))
        return false;
    *cursor = (struct hot_cursor){at, {ino, offset, (uint32_t)size, (enum cache_kind)kind}};
    return true;
}
