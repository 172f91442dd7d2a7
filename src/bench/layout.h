/*
 * Lays many files along the one line of offsets that a trace has, in the order they are first seen.
 * The first keeps its own offsets. A file that outgrows its place gets a further piece.
 */
#ifndef GRAINFS_BENCH_LAYOUT_H
#define GRAINFS_BENCH_LAYOUT_H

#include "bench/map.h"

/* Zeroed, it is empty. */
struct layout {
    struct map files;
    struct layout_piece *last;
};

/* Turns an offset in a file into one on the line. Returns 0 or -ENOMEM. */
int layout_place(struct layout *layout, uint64_t file, uint64_t file_size, uint64_t *offset);
void layout_clear(struct layout *layout);

#endif
