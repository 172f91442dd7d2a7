#include "policy/placement/rank.h"

#include "base/random.h"

#include <string.h>

uint64_t rank_key(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof(bits));
    return bits & INT32_MAX;
}

static void swap(struct ranked *a, struct ranked *b)
{
    struct ranked kept = *a;
    *a = *b;
    *b = kept;
}

/* The partition is in three, because sparse counts are mostly equal. */
void rank_select(struct ranked *entries, uint32_t count, uint32_t wanted)
{
    struct random random = {count};
    for (uint32_t low = 0, high = count; low < wanted && wanted < high;) {
        uint64_t pivot = entries[low + random_below(&random, high - low)].key;
        uint32_t above = low, below = high;
        for (uint32_t at = low; at < below;) {
            if (entries[at].key > pivot)
                swap(&entries[at++], &entries[above++]);
            else if (entries[at].key < pivot)
                swap(&entries[at], &entries[--below]);
            else
                at++;
        }
        if (wanted <= above)
            high = above;
        else
            low = below;
    }
}

static void sink(struct heap *heap, uint32_t at)
{
    struct ranked *entries = heap->entries;
    for (uint32_t child; (child = 2 * at + 1) < heap->count; at = child) {
        child += child + 1 < heap->count && entries[child + 1].key < entries[child].key;
        if (entries[at].key <= entries[child].key)
            break;
        swap(&entries[at], &entries[child]);
    }
}

void heap_build(struct heap *heap)
{
    for (uint32_t at = heap->count / 2; at-- > 0;)
        sink(heap, at);
}

void heap_pop(struct heap *heap)
{
    heap->entries[0] = heap->entries[--heap->count];
    sink(heap, 0);
}

void heap_defer(struct heap *heap, uint64_t key)
{
    heap->entries[0].key = key;
    sink(heap, 0);
}
