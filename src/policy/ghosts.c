#include "policy/ghosts.h"

#define BATCHES_PER_QUEUE 48
#define BATCHES_MAX 192

int ghosts_init(struct ghosts *ghosts, uint64_t capacity)
{
    ghosts->capacity = capacity;
    return history_init(&ghosts->history, 2 * capacity);
}

static uint8_t since_oldest(const struct ghosts *ghosts, uint8_t batch)
{
    return (uint8_t)(batch - ghosts->oldest);
}

void ghosts_put(struct ghosts *ghosts, uint64_t id)
{
    if (++ghosts->in_batch > ghosts->capacity / BATCHES_PER_QUEUE) {
        ghosts->in_batch = 1;
        ghosts->batches[++ghosts->newest] = 0;
    }
    history_put(&ghosts->history, id, (struct history_entry){.epoch = ghosts->newest});
    ghosts->batches[ghosts->newest]++;
    ghosts->count++;
    /* A batch goes once half of it is too many. */
    while (ghosts->oldest != ghosts->newest &&
           (ghosts->count - ghosts->batches[ghosts->oldest] / 2 > ghosts->capacity ||
            since_oldest(ghosts, ghosts->newest) > BATCHES_MAX))
        ghosts->count -= ghosts->batches[ghosts->oldest++];
}

bool ghosts_take(struct ghosts *ghosts, uint64_t id)
{
    struct history_entry entry;
    if (!history_take(&ghosts->history, id, &entry) ||
        since_oldest(ghosts, entry.epoch) > since_oldest(ghosts, ghosts->newest) ||
        !ghosts->batches[entry.epoch])
        return false;
    ghosts->batches[entry.epoch]--;
    ghosts->count--;
    return true;
}
