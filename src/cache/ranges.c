#include "cache/ranges.h"

#include "base/util.h"

#include <string.h>

bool ranges_add(struct ranges *ranges, uint32_t from, uint32_t to)
{
    unsigned first = 0;
    while (first < ranges->count && ranges->at[first].to < from)
        first++;
    unsigned end = first;
    for (; end < ranges->count && ranges->at[end].from <= to; end++) {
        from = (uint32_t)min_u64(from, ranges->at[end].from);
        to = (uint32_t)max_u64(to, ranges->at[end].to);
    }
    unsigned after = ranges->count - end;
    if (first + 1 + after > RANGES_MAX)
        return false;
    memmove(ranges->at + first + 1, ranges->at + end, after * sizeof(struct range));
    ranges->at[first] = (struct range){(uint16_t)from, (uint16_t)to};
    ranges->count = (uint16_t)(first + 1 + after);
    return true;
}

uint32_t ranges_run(const struct ranges *ranges, uint32_t from, uint32_t limit, bool *present)
{
    for (unsigned i = 0; i < ranges->count; i++) {
        const struct range *range = &ranges->at[i];
        if (range->to > from) {
            *present = range->from <= from;
            return (uint32_t)min_u64(*present ? range->to : range->from, limit);
        }
    }
    *present = false;
    return limit;
}
