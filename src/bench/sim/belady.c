/* A cached object goes by the number of its next access, and the heap has the largest on top. */
#include "bench/sim/belady.h"

#include <errno.h>
#include <stdlib.h>

#define NEVER (UINT32_MAX - 1) /* and one more for an object that is dirty */

struct belady_access {
    uint32_t next;
    uint32_t miss_bytes : 29;
    uint32_t write : 1;
    uint32_t cached : 1; /* in this replay, its object is waiting for it */
    uint32_t dirty : 1;
};

static int append(struct belady *belady, uint64_t offset, struct belady_access access)
{
    if (belady->count == BELADY_ACCESSES_MAX)
        return -E2BIG;
    if (belady->count == belady->capacity) {
        size_t capacity = max_u64(4096, 2 * belady->capacity);
        struct belady_access *larger = reallocarray(belady->accesses, capacity, sizeof(*larger));
        if (!larger)
            return -ENOMEM;
        belady->accesses = larger;
        belady->capacity = capacity;
    }
    uintptr_t before = (uintptr_t)map_find(&belady->latest, offset);
    if (before)
        belady->accesses[before - 1].next = (uint32_t)belady->count;
    belady->accesses[belady->count++] = access;
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the map's values are pointers
    return map_put(&belady->latest, offset, (void *)(uintptr_t)belady->count);
}

int belady_record(struct belady *belady, enum sim_unit unit, const struct trace_request *request)
{
    struct slot_range range = machine_slots(unit, request);
    struct belady_access access = {NEVER, range.miss_bytes, request->write, false, false};
    int result = 0;
    for (uint64_t at = range.first; at <= range.last && result == 0; at += range.step)
        result = append(belady, at, access);
    return result;
}

static void push(uint32_t *heap, size_t *count, uint32_t value)
{
    size_t at = (*count)++;
    for (; at && heap[(at - 1) / 2] < value; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = value;
}

static uint32_t pop(uint32_t *heap, size_t *count)
{
    uint32_t top = heap[0], value = heap[--*count];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < *count; at = child) {
        child += child + 1 < *count && heap[child + 1] > heap[child];
        if (heap[child] <= value)
            break;
        heap[at] = heap[child];
    }
    heap[at] = value;
    return top;
}

int belady_replay(struct belady *belady, uint64_t slots, struct sim_counts *counts)
{
    /* An entry whose access has come stays in the heap, below all that are still to come. */
    uint32_t *heap = calloc(belady->count + 1, sizeof(*heap));
    if (!heap)
        return -ENOMEM;
    size_t entries = 0;
    uint64_t held = 0;
    for (size_t i = 0; i < belady->count; i++) {
        struct belady_access *access = &belady->accesses[i];
        bool hit = access->cached, dirty = access->write || (hit && access->dirty);
        access->cached = false;
        counts->accesses++;
        counts->misses += !hit;
        counts->read_bytes += hit ? 0 : access->miss_bytes;
        if (access->next != NEVER) {
            belady->accesses[access->next].cached = true;
            belady->accesses[access->next].dirty = dirty;
        }
        push(heap, &entries, access->next + (access->next == NEVER && dirty));
        held += !hit;
        if (held <= slots)
            continue;
        held--;
        uint32_t victim = pop(heap, &entries);
        if (victim < NEVER)
            belady->accesses[victim].cached = false;
        counts->write_backs += victim < NEVER ? belady->accesses[victim].dirty : victim - NEVER;
    }
    free(heap);
    return 0;
}

void belady_clear(struct belady *belady)
{
    free(belady->accesses);
    free(belady->latest.entries);
    *belady = (struct belady){0};
}
