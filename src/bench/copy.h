/* One copy of a workload's files, with the stream of requests to it and a record of their writes.
 */
#ifndef GRAINFS_BENCH_COPY_H
#define GRAINFS_BENCH_COPY_H

#include "bench/content.h"
#include "bench/progress.h"
#include "bench/scratch.h"
#include "bench/stage.h"

struct copy {
    const struct workload *workload;
    char *paths[WORKLOAD_MAX_FILES + 1]; /* ends in NULL */
    int fds[WORKLOAD_MAX_FILES];         /* valid for each path */
    struct scratch scratch;

    struct stream stream;
    struct request held; /* made, but there was no room for it; none if its size is 0 */
    uint32_t version;    /* of the last write that was checked */
    struct ledger ledgers[WORKLOAD_MAX_FILES];
};

/* The space that a copy takes. */
uint64_t copy_bytes(const struct workload *workload);

/* Starts a copy that has no files yet. Whatever follows, end it with copy_close(). */
void copy_init(struct copy *copy, const struct workload *workload, uint64_t seed);

/* Writes the files in a new directory under `parent`, makes them durable, and opens them anew. */
int copy_write(struct copy *copy, const char *parent, struct progress *progress,
               struct error *error);

/* Opens the files of another copy instead, for a workload that does not write. */
int copy_share(struct copy *copy, const struct copy *other, struct error *error);

/* Reads all the data once, to bring it into the kernel's cache; and through `maps`, if given. */
int copy_load(const struct copy *copy, char *const *maps, struct progress *progress,
              struct error *error);

int copy_sync(const struct copy *copy, struct error *error);

/* How many requests have been put on a stage. */
uint64_t copy_position(const struct copy *copy);

/* Puts up to `limit` further requests on the stage, with the data of the writes. */
int copy_fill_stage(struct copy *copy, const struct stage *stage, uint64_t limit,
                    struct error *error);

/* Checks each result and each byte of a stage that has been performed. */
int copy_check_stage(struct copy *copy, const struct stage *stage, struct error *error);

/* Removes the files. Does nothing to a zeroed copy. */
void copy_close(struct copy *copy);

#endif
