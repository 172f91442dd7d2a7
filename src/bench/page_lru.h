/*
 * The baseline at equal memory: an exact LRU of 4 KiB pages with write-back, in this process.
 * Its index is not charged to its size, and a hit makes no system call.
 */
#ifndef GRAINFS_BENCH_PAGE_LRU_H
#define GRAINFS_BENCH_PAGE_LRU_H

#include "bench/workload.h"
#include "grainfs.h"

struct page_lru_counters {
    uint64_t hits, misses; /* of read requests: a hit finds all its pages */
    uint64_t read_bytes, write_bytes;
};

struct page_lru;

/*
 * The files hold whole pages, and their descriptors stay the caller's. Each of `threads` threads
 * passes its own number below as `lane`. The cache is at least four pages for each.
 */
int page_lru_open(const int *fds, unsigned file_count, uint64_t cache_size, unsigned threads,
                  struct page_lru **lru);

/* Drops dirty pages. NULL is allowed. */
void page_lru_close(struct page_lru *lru);

/* Reads or writes a batch, in order, with its misses in flight together, and sets each result. */
void page_lru_access(struct page_lru *lru, unsigned lane, unsigned file, bool write,
                     struct grainfs_read *batch, size_t count);

/* These three need the other threads to be idle. The first writes back every dirty page. */
int page_lru_flush(struct page_lru *lru);
struct page_lru_counters page_lru_counters(const struct page_lru *lru);
bool page_lru_has_ring(const struct page_lru *lru);

#endif
