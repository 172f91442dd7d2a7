/*
 * A set of blocks in memory, as runs that neither overlap nor touch. A call takes logarithmic
 * time. A zeroed struct is an empty set.
 */
#ifndef GRAINFS_STORE_RUNS_H
#define GRAINFS_STORE_RUNS_H

#include "store/superblock.h"

struct run;

struct runs {
    struct run *root;
    uint64_t blocks;
    uint64_t made; /* seeds each node's priority */
};

/* Gives -EEXIST, and changes nothing, if any of the blocks is in the set; or -ENOMEM. */
int runs_add(struct runs *runs, struct region region);

/* Removes blocks that all lie in one run. Only a split can give -ENOMEM. */
int runs_remove(struct runs *runs, struct region region);

/* The same for any blocks, whether in the set or not. Each takes a step for each run it meets. */
int runs_include(struct runs *runs, struct region region);
int runs_exclude(struct runs *runs, struct region region);

/* Finds the first run of at least `count` blocks that ends after `block`. */
bool runs_find(const struct runs *runs, uint64_t block, uint64_t count, struct region *found);

/* The length of the longest run. */
uint64_t runs_longest(const struct runs *runs);

/* Moves the first run of `from` into `to`, without needing memory. False if `from` was empty. */
bool runs_move_first(struct runs *from, struct runs *to);

void runs_clear(struct runs *runs);

#endif
