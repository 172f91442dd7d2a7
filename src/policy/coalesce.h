/*
 * Whether the part of a cached range that a read has used should join that read's own range, after
 * "Cache management in MASCARA-FPGA: from coalescing heuristic to replacement policy".
 *
 * A range's value is at most that of the newest, which is 1 here.
 */
#ifndef GRAINFS_POLICY_COALESCE_H
#define GRAINFS_POLICY_COALESCE_H

#include "base/error.h"

#include <stdbool.h>

enum coalesce_mode {
    COALESCE_HEURISTIC,
    COALESCE_ALWAYS,
    COALESCE_NEVER,
    COALESCE_NO_RANGES, /* for the simulator's equal slots, which never overlap */
};

int coalesce_parse(const char *name, enum coalesce_mode *mode, struct error *error);
const char *coalesce_name(enum coalesce_mode mode);

struct coalesce {
    enum coalesce_mode mode;
    double threshold; /* the paper's T */
    double fill;      /* about how full the cache is, from 0 to 1 */
};

void coalesce_init(struct coalesce *coalesce, enum coalesce_mode mode);

/* A read has used `share` of a range of this value. The first gives `used`, for the other two. */
double coalesce_used_value(double value, double share);
bool coalesce_merges(const struct coalesce *coalesce, double used);
double coalesce_remainder_value(double value, double used, double share);

/*
 * These tune the threshold. Where ranges last, merging keeps them from crumbling, and saves space.
 * Where they are soon evicted, it only ties old bytes' fate to that of new ones. So it rises each
 * time a cached range is used, whole or in part, and falls with each miss.
 */
void coalesce_note_use(struct coalesce *coalesce);

/* `share` is the missed read's size over the cache's. */
void coalesce_note_miss(struct coalesce *coalesce, double share);

#endif
