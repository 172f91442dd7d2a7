/*
 * What every byte of a benchmark's file must be: a function of (seed, offset, version). A file
 * starts at version 0, and each write has a version of its own, which a ledger remembers.
 */
#ifndef GRAINFS_BENCH_CONTENT_H
#define GRAINFS_BENCH_CONTENT_H

#include "bench/map.h"

#include <stdbool.h>

void content_fill(void *buffer, size_t size, uint64_t seed, uint64_t offset, uint32_t version);

/* How many bytes at the start of `buffer` are right: `size` if all are. */
size_t content_match(const void *buffer, size_t size, uint64_t seed, uint64_t offset,
                     uint32_t version);

/* The version of each byte of one file. Its memory follows the number of pages written. */
struct ledger {
    uint64_t seed;
    struct map pages;
};

int ledger_record(struct ledger *ledger, uint64_t offset, size_t size, uint32_t version);

/* As content_match(), against the latest write to each byte. */
size_t ledger_match(const struct ledger *ledger, const void *buffer, size_t size, uint64_t offset);

void ledger_clear(struct ledger *ledger);

#endif
