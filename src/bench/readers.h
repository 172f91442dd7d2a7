/* The ways of reading and writing a workload's files that the benchmarks compare. */
#ifndef GRAINFS_BENCH_READERS_H
#define GRAINFS_BENCH_READERS_H

#include "bench/page_lru.h"

/* In the order of a report's rows. The first one chosen is the baseline. */
enum reader_id {
    READER_PAGE_LRU,
    READER_PAGE_LRU_BATCHED,
    READER_HOST,
    READER_HOST_MMAP,
    READER_PEER,
    READER_MOUNT,
    READER_SHIM,
    READER_PREAD,
    READER_GATHER,
    READER_COUNT,
};

/* Readers of one place share a copy of the files, and a cache. */
enum place {
    PLACE_DIRECT, /* on the host, under page-lru */
    PLACE_CACHED, /* on the host, in the kernel's cache */
    PLACE_PEER,
    PLACE_GRAINFS,
    PLACE_COUNT,
};

struct bench_reader;

/* Does `count` requests to one file, and sets each result. */
typedef void reader_calls(const struct bench_reader *reader, unsigned lane, unsigned file,
                          struct grainfs_read *requests, size_t count);

struct reader_kind {
    const char *name;
    enum place place;
    bool batched; /* the requests of one call are in flight together */
    reader_calls *read, *write;
};

extern const struct reader_kind READER_KINDS[READER_COUNT];

struct bench_reader {
    const struct reader_kind *kind;
    struct page_lru *lru;
    size_t map_size;
    struct {
        int fd; /* or -1 */
        grainfs_file *handle;
        char *map;
    } files[WORKLOAD_MAX_FILES];
};

/*
 * Opens the files, whose list ends in NULL. They will never be larger than `reach`. The two
 * page-lru readers open nothing, and use `lru`.
 */
int bench_reader_open(struct bench_reader *reader, enum reader_id id, char *const *paths,
                      uint64_t reach, bool writes, struct page_lru *lru, struct error *error);

/* Does nothing to a zeroed reader. */
void bench_reader_close(struct bench_reader *reader);

#endif
