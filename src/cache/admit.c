/*
 * Admitting a small read's bytes to the fine cache, in which no two items of a file overlap.
 *
 * Each item that the read overlaps is either kept, and the read's bytes fill the gaps around it, or
 * merged: the part that was used joins the read's range, and what is left over becomes an item of
 * its own. The policy chooses.
 */
#include "cache/internal.h"
#include "cache/lookup.h"

#include <string.h>

/* Less than this left over stays with the read's range: a header and an entry would outweigh it. */
#define SLIVER 64

#define ITEM_BYTES_MAX (BLOCK_BYTES - 1)

struct piece {
    uint64_t from, to;
    struct policy_state state;
};

struct plan {
    struct piece own;
    struct piece kept[LOOKUP_PIECES], leftovers[2];
    unsigned kept_count, leftover_count;
    uint64_t base; /* the offset of bytes[0] */
    char bytes[3 * BLOCK_BYTES];
};

/* Adds an item that overlaps none, if it gets room. */
static void fine_add(struct cache *cache, struct cache_file *file, uint64_t offset,
                     const void *bytes, uint32_t size, const struct policy_verdict *verdict)
{
    struct arena_item *item = index_has_room(cache, file->key, offset)
                                  ? room_admit(cache, file, offset, size, verdict)
                                  : NULL;
    if (!item)
        return;
    if (size > file->reach) {
        file->reach = size;
        if (file->shared)
            arena_store(&file->shared->reach, size);
    }
    if (!cache->without_data)
        memcpy(item + 1, bytes, size);
    item_publish(cache, file, item, place_make(offset, size, 0));
    item_enlist(cache, item, verdict);
}

static void keep(struct plan *plan, uint64_t from, uint64_t to)
{
    unsigned at = plan->kept_count++;
    for (; at && plan->kept[at - 1].from > from; at--)
        plan->kept[at] = plan->kept[at - 1];
    plan->kept[at] = (struct piece){.from = from, .to = to};
}

static void leave_over(struct plan *plan, struct piece piece)
{
    if (piece.from >= piece.to)
        return;
    uint64_t size = piece.to - piece.from;
    if (size >= SLIVER || plan->own.to - plan->own.from + size > ITEM_BYTES_MAX) {
        plan->leftovers[plan->leftover_count++] = piece;
        return;
    }
    plan->own.from = min_u64(plan->own.from, piece.from);
    plan->own.to = max_u64(plan->own.to, piece.to);
}

static void merge(struct cache *cache, struct plan *plan, struct arena_item *item,
                  struct policy_state state)
{
    uint64_t from = item_offset(item), to = from + item_size(item);
    memcpy(plan->bytes + (from - plan->base), item + 1, to - from);
    item_drop(cache, item);
    leave_over(plan, (struct piece){from, plan->own.from, state});
    leave_over(plan, (struct piece){plan->own.to, to, state});
}

static void settle_overlap(struct cache *cache, struct cache_file *file, struct plan *plan,
                           struct arena_item *item, bool must_merge)
{
    uint64_t from = item_offset(item), to = from + item_size(item);
    uint32_t used = (uint32_t)(min_u64(to, plan->own.to) - max_u64(from, plan->own.from));
    struct policy_access access = item_access(file, from, item_size(item));
    access.unused = access.size - used;
    item_revive(cache, item);
    struct policy_state state = item_state(item);
    if (policy_merges(cache->policy, &access, cache->orders[true] == ORDER_RANK ? &state : NULL) ||
        must_merge || plan->kept_count == LOOKUP_PIECES) {
        merge(cache, plan, item, state);
        return;
    }
    item_touch(cache, item, used, false);
    keep(plan, from, to);
}

static void add_piece(struct cache *cache, struct cache_file *file, const struct plan *plan,
                      struct piece piece)
{
    struct policy_verdict verdict = {.admit = true, .state = piece.state};
    if (piece.from < piece.to)
        fine_add(cache, file, piece.from, plan->bytes + (piece.from - plan->base),
                 (uint32_t)(piece.to - piece.from), &verdict);
}

static void coalesce(struct cache *cache, struct cache_file *file, struct piece own,
                     const void *bytes, bool must_merge)
{
    struct plan plan;
    plan.own = own;
    plan.kept_count = plan.leftover_count = 0;
    plan.base = own.from - BLOCK_BYTES;
    memcpy(plan.bytes + BLOCK_BYTES, bytes, own.to - own.from);
    struct fine_cursor cursor = fine_open(cache, file, own.from, own.to);
    for (struct arena_item *item; (item = fine_next(cache, &cursor));)
        settle_overlap(cache, file, &plan, item, must_merge);

    cache->spared.key = file->key;
    cache->spared.from = own.from;
    cache->spared.to = own.to;
    struct piece gap = plan.own;
    for (unsigned i = 0; i <= plan.kept_count; i++) {
        gap.to = i < plan.kept_count ? plan.kept[i].from : plan.own.to;
        add_piece(cache, file, &plan, gap);
        if (i < plan.kept_count)
            gap.from = plan.kept[i].to;
    }
    for (unsigned i = 0; i < plan.leftover_count; i++)
        add_piece(cache, file, &plan, plan.leftovers[i]);
    cache->spared.key = 0;
}

void cache_fine_admit(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, uint32_t size, const struct policy_verdict *verdict)
{
    struct fine_cursor cursor = fine_open(cache, file, offset, offset + size);
    const struct arena_item *first = fine_next(cache, &cursor);
    if (!first)
        fine_add(cache, file, offset, bytes, size, verdict);
    /* One that holds it all came from another read of the same bytes, a moment ago. */
    else if (item_offset(first) > offset || item_offset(first) + item_size(first) < offset + size)
        coalesce(cache, file, (struct piece){offset, offset + size, verdict->state}, bytes, false);
}

void cache_restore(struct cache *cache, struct cache_file *file, enum cache_kind kind,
                   uint64_t offset, const void *bytes, uint32_t size)
{
    struct fine_cursor cursor = fine_open(cache, file, offset, offset + size);
    bool cached = kind == CACHE_KIND_FINE ? fine_next(cache, &cursor) != NULL
                                          : cache_page_find(cache, file, offset) != NULL;
    if (cached || !cache_has_free_room(cache, size))
        return;
    if (kind == CACHE_KIND_STREAM) {
        file->picks += CACHE_PICKS_HOT;
        cache_page_admit(cache, file, offset, bytes, NULL);
        return;
    }
    struct policy_access access = item_access(file, offset, size);
    struct policy_verdict verdict = policy_restored(cache->policy, &access);
    if (kind == CACHE_KIND_FINE)
        fine_add(cache, file, offset, bytes, size, &verdict);
    else
        cache_page_admit(cache, file, offset, bytes, &verdict);
}

/* Makes one item of a range that lies in very many, whatever the policy prefers. */
void fine_consolidate(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, uint32_t size)
{
    struct policy_verdict verdict = cache_miss(cache, file, offset, size);
    coalesce(cache, file, (struct piece){offset, offset + size, verdict.state}, bytes, true);
}
