/* Spotting a file's sequential readers, small ones too, and deciding how far to read ahead. */
#ifndef GRAINFS_POLICY_STREAMS_H
#define GRAINFS_POLICY_STREAMS_H

#include <stdbool.h>
#include <stdint.h>

#define STREAMS 4

/* A run of reads, each starting where the last ended. */
struct stream {
    uint64_t start;
    uint64_t next;   /* where the next would start */
    uint64_t ahead;  /* how far read-ahead has gone */
    uint32_t window; /* 0 until read-ahead starts */
    uint32_t run, used;
};

struct streams {
    struct stream all[STREAMS];
    uint32_t clock;
};

/* Notes a read of [from, to). Returns the scan that it is part of, or NULL. */
struct stream *streams_note(struct streams *streams, uint64_t from, uint64_t to, bool missed,
                            bool expected);

/* True for a scan by large reads that has gone further than `room` bytes could have kept of it. */
bool stream_outgrows(const struct stream *stream, uint64_t read_size, uint64_t room);

/*
 * After the read of [from, to), returns where read-ahead should start, and moves `ahead` to where
 * it should end. They are equal if none is due. `quota` is the bytes that it may displace.
 */
uint64_t stream_advance(struct stream *stream, uint64_t from, uint64_t to, uint64_t quota);

#endif
