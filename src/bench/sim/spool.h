/*
 * A trace cut at the borders of chunks and kept in a temporary file, so that it can be replayed
 * even from a pipe. The chunks that it touches are numbered densely, in the order of their offsets.
 */
#ifndef GRAINFS_BENCH_SIM_SPOOL_H
#define GRAINFS_BENCH_SIM_SPOOL_H

#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* The part of a request that lies in one chunk. */
struct piece {
    uint32_t chunk;
    uint32_t pages : 30;
    uint32_t write : 1;
    uint32_t ends_request : 1;
};

struct spool {
    FILE *file;
    uint32_t *numbers; /* of the chunks, by their first appearance */
    uint32_t chunks;
    uint64_t requests;
};

/* `chunk_size` is whole pages. The spool must be freed whether this fails or not. */
int spool_fill(struct spool *spool, const char *path, uint64_t chunk_size, struct error *error);
void spool_free(struct spool *spool);

/* These two return false if the file cannot be read. */
bool spool_rewind(struct spool *spool);
bool spool_next(struct spool *spool, struct piece *piece);

#endif
