#include "bench/phases.h"

#define CYCLE_MIN 3
#define CYCLE_MAX 8

void phases_start(struct phases *phases, uint64_t seed)
{
    phases->random.state = hash_mix(seed);
    phases->made = 0;
    uint64_t drawn = CYCLE_MIN + random_below(&phases->random, CYCLE_MAX - CYCLE_MIN + 1);
    phases->cycle = phases->cycle ? phases->cycle : drawn;
    for (unsigned group = 0; group < PHASES_GROUPS; group++) {
        uint64_t at = random_below(&phases->random, group + 1);
        phases->order[group] = phases->order[at];
        phases->order[at] = group;
    }
}

struct trace_request phases_next(struct phases *phases)
{
    struct random *random = &phases->random;
    uint64_t turn = phases->made++ / phases->epoch / phases->stay;
    uint64_t group = random_unit(random) < phases->noise ? random_below(random, PHASES_GROUPS)
                                                         : phases->order[turn % phases->cycle];
    uint64_t pages = phases->group_chunks * (phases->chunk_size / BLOCK_BYTES);
    uint64_t page = group * pages + random_below(random, pages);
    return (struct trace_request){page * BLOCK_BYTES, BLOCK_BYTES,
                                  random_unit(random) < phases->writes};
}
