/*
 * Nearest neighbours by behaviour: the Euclidean distance between histories. To keep the cost near
 * linear, a row meets only those beside it in two orders: by address, and by when it was busy.
 */
#include "policy/placement/critical.h"

#include <math.h>
#include <stdlib.h>

/*
 * Among many rows, some share even their noise, and so tell nothing new. One found by its pattern
 * therefore counts as farther off by this share of the row's own squared length.
 */
#define STRANGER 0.5F

static float squared_distance(const float *a, const float *b)
{
    float sums[4] = {0};
    for (unsigned step = 0; step < LSTM_STEPS; step += 4)
        for (unsigned i = 0; i < 4; i++)
            sums[i] += (a[step + i] - b[step + i]) * (a[step + i] - b[step + i]);
    return sums[0] + sums[1] + sums[2] + sums[3];
}

static void offer(struct critical_row *row, uint32_t other, float distance)
{
    unsigned at = CRITICAL_NEIGHBOURS - 1;
    if (distance >= row->distances[at])
        return;
    for (unsigned i = 0; i < CRITICAL_NEIGHBOURS; i++)
        if (row->neighbours[i] == other)
            return;
    for (; at > 0 && row->distances[at - 1] > distance; at--) {
        row->distances[at] = row->distances[at - 1];
        row->neighbours[at] = row->neighbours[at - 1];
    }
    row->distances[at] = distance;
    row->neighbours[at] = other;
}

static int by_key(const void *left, const void *right)
{
    const struct ranked *a = left, *b = right;
    return (a->key > b->key) - (a->key < b->key);
}

static void meet(struct critical *critical, struct ranked *order, float penalty)
{
    static const float UNUSED[LSTM_STEPS];
    qsort(order, critical->count, sizeof(*order), by_key);
    for (uint32_t i = 0; i < critical->count; i++) {
        struct critical_row *row = &critical->rows[order[i].id];
        float extra = penalty * squared_distance(row->history, UNUSED);
        for (uint32_t j = i + 1; j <= i + CRITICAL_NEIGHBOURS && j < critical->count; j++) {
            struct critical_row *other = &critical->rows[order[j].id];
            float distance = squared_distance(row->history, other->history) + extra;
            offer(row, order[j].id, distance);
            offer(other, order[i].id, distance);
        }
    }
}

/* A bit for each epoch in which the chunk was near its busiest, the latest highest. */
static uint64_t pattern(const struct critical_row *row)
{
    float peak = 0;
    for (unsigned step = 0; step < LSTM_STEPS; step++)
        peak = row->history[step] > peak ? row->history[step] : peak;
    uint64_t bits = 0;
    for (unsigned step = 0; step < LSTM_STEPS; step++)
        bits |= (uint64_t)(2 * row->history[step] > peak) << step;
    return bits;
}

void critical_find_neighbours(struct critical *critical, struct ranked *scratch)
{
    if (!critical->count)
        return;
    for (uint32_t i = 0; i < critical->count; i++) {
        for (unsigned k = 0; k < CRITICAL_NEIGHBOURS; k++) {
            critical->rows[i].neighbours[k] = i;
            critical->rows[i].distances[k] = INFINITY;
        }
        scratch[i] = (struct ranked){critical->rows[i].chunk, i};
    }
    meet(critical, scratch, 0);
    for (uint32_t i = 0; i < critical->count; i++)
        scratch[i] =
            (struct ranked){pattern(&critical->rows[i]) << 32 | critical->rows[i].chunk, i};
    meet(critical, scratch, STRANGER);
}
