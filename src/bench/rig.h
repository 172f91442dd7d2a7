/* Everything that a comparison runs on: the copies of the files, the readers and their threads. */
#ifndef GRAINFS_BENCH_RIG_H
#define GRAINFS_BENCH_RIG_H

#include "bench/child.h"
#include "bench/copy.h"
#include "bench/crew.h"
#include "bench/site.h"

struct rig {
    const struct bench_options *options;
    const struct site *site;
    const struct workload *workload;
    struct progress *progress;
    struct report *report;
    unsigned chosen; /* a bit for each reader to be measured */

    /* Zeroed at first. */
    struct copy copies[PLACE_COUNT];
    struct bench_reader readers[READER_COUNT];
    struct page_lru *lru;
    struct stage stage;
    struct crew *crew;
    struct child child;
};

bool rig_uses(const struct rig *rig, enum place place);

/* The reader that gets through a place's requests soonest. It is open if the place is used. */
enum reader_id rig_quickest(enum place place);

/* Checks for space, writes the files and opens the readers. Call rig_close() even if it fails. */
int rig_open(struct rig *rig, struct error *error);

void rig_close(struct rig *rig);

/*
 * Makes, performs and checks the next requests to a reader's copy: `count` of them, or as many as
 * take `limit_ns`. Adds to `tally`, and to `latency` unless that is NULL.
 */
int rig_play(struct rig *rig, enum reader_id id, uint64_t count, uint64_t limit_ns,
             struct tally *tally, struct histogram *latency, struct error *error);

/* Makes what has been written to a place durable. */
int rig_flush(struct rig *rig, enum place place, struct error *error);

int rig_counters(const struct rig *rig, enum place place, struct counters *counters,
                 struct error *error);

#endif
