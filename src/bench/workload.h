/* A workload: some files, and endless streams of requests to them. It does no I/O on them. */
#ifndef GRAINFS_BENCH_WORKLOAD_H
#define GRAINFS_BENCH_WORKLOAD_H

#include "base/error.h"
#include "base/random.h"
#include "bench/options.h"

#include <stddef.h>

enum {
    WORKLOAD_MAX_FILES = 3,
    WORKLOAD_ROW = 128,
    WORKLOAD_BATCH = 256,
};

struct request {
    uint64_t offset;
    uint32_t size;
    uint16_t owner; /* in a workload that writes: requests that overlap have the same owner */
    uint8_t file;
    bool write;
};

struct range {
    uint64_t start, end;
};

struct workload_file {
    const char *name;
    uint64_t size;
    const struct range *ranges; /* the whole pages that hold data, in order; NULL for all */
    size_t range_count;
};

/* Each copy of the files has its own stream, since writes make the copies differ. */
struct stream {
    struct random random;
    uint64_t position; /* requests made so far */
    void *state;       /* the workload's own; NULL at first */
};

struct workload {
    const char *name;
    char title[160];
    struct workload_file files[WORKLOAD_MAX_FILES];
    unsigned file_count;
    uint64_t growth;            /* room to leave for appends */
    uint64_t cache_size;        /* that its definition names, or 0 */
    uint64_t reads;             /* in a round, by default */
    uint64_t period;            /* for a trace, the number of requests after which it repeats */
    uint32_t smallest, largest; /* the usual small request, and the largest possible */
    unsigned batch;
    bool writes;

    void *model; /* shared by the streams, which leave it unchanged */
    int (*next)(const void *model, struct stream *stream, struct request *request);
    void (*free_state)(void *state); /* may be NULL */
    void (*free_model)(void *model);
};

typedef int workload_opener(const struct bench_options *options, uint64_t cache_size,
                            struct workload *workload, struct error *error);

workload_opener workload_cached, workload_linkbench, workload_recsys, workload_replay,
    workload_synthetic;

static inline void workload_close(struct workload *workload)
{
    workload->free_model(workload->model);
}

#endif
