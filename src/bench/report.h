/* The results of a comparison, and their two forms: a table and JSON. */
#ifndef GRAINFS_BENCH_REPORT_H
#define GRAINFS_BENCH_REPORT_H

#include "bench/histogram.h"
#include "bench/mount_stats.h"
#include "bench/options.h"

#include <jansson.h>
#include <stdio.h>

enum {
    REPORT_MAX_ROWS = 9,
    REPORT_MAX_NOTES = 16,
};

/* Work done, and the time that the part of it which was timed as a whole took. */
struct tally {
    uint64_t calls, bytes;
    uint64_t timed_calls, ns, cpu_ns;
};

struct report_row {
    const char *name;
    const struct report_row *baseline;
    unsigned batch; /* 1 for a reader that makes one call for each request */
    bool knows_hits, knows_traffic, has_daemon;
    unsigned rounds;
    double round_ns[BENCH_MAX_ROUNDS]; /* for one call */
    struct tally tally;
    struct counters counters;
    struct histogram latency;
};

struct report {
    const struct bench_options *options;
    const char *workload, *policy;
    char title[160];
    uint64_t cache_size;
    bool whole; /* the rounds are parts of one job, so the mean counts, not the median */
    bool bulk;  /* throughput is shown in bytes */
    unsigned row_count, note_count;
    struct report_row rows[REPORT_MAX_ROWS];
    struct error notes[REPORT_MAX_NOTES];
};

struct report_row *report_add_row(struct report *report, const char *name);
void report_add_round(struct report_row *row, const struct tally *tally);

/* A sentence to go under the table; a repeated one is kept once. A warning is also logged. */
void report_note(struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void report_warn(struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* In the form that the options ask for. */
int report_print(const struct report *report, FILE *out, struct error *error);

/* For reports of another shape. The first gives null for NAN; the second takes `json` over. */
json_t *report_json_number(double value);
int report_print_json(json_t *json, FILE *out, struct error *error);

#endif
