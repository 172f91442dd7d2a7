#include "policy/placement/chunk_set.h"

#include "base/mapping.h"

#include <errno.h>

int chunk_set_init(struct chunk_set *set, uint32_t chunks)
{
    *set = (struct chunk_set){.word_count = chunks / 64 + 1};
    set->words = mapping_zeroed(set->word_count * sizeof(*set->words));
    return set->words ? 0 : -ENOMEM;
}

void chunk_set_free(struct chunk_set *set)
{
    mapping_free(set->words, set->word_count * sizeof(*set->words));
}

bool chunk_set_has(const struct chunk_set *set, uint32_t chunk)
{
    return set->words[chunk / 64] >> chunk % 64 & 1;
}

void chunk_set_put(struct chunk_set *set, uint32_t chunk, bool member)
{
    if (chunk_set_has(set, chunk) == member)
        return;
    set->words[chunk / 64] ^= UINT64_C(1) << chunk % 64;
    set->count = member ? set->count + 1 : set->count - 1;
}

bool chunk_set_any(struct chunk_set *set, uint32_t *chunk)
{
    if (!set->count)
        return false;
    while (!set->words[set->hand])
        set->hand = set->hand + 1 < set->word_count ? set->hand + 1 : 0;
    *chunk = set->hand * 64 + (uint32_t)__builtin_ctzll(set->words[set->hand]);
    return true;
}
