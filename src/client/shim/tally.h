/*
 * The counts behind `grainfs run --report`: a System V segment that the command makes and every
 * process under it attaches. They are exact at each moment, however a process ends, and no
 * descriptor or file is involved that a program could close or leave behind.
 */
#ifndef GRAINFS_CLIENT_SHIM_TALLY_H
#define GRAINFS_CLIENT_SHIM_TALLY_H

#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>

/* Holds "SEGMENT:TOKEN", both in decimal. */
#define TALLY_VARIABLE "GRAINFS_REPORT"

#define TALLY_LINES 1024

/* A thread's own cache line. Lines are handed out in turn, and shared once all have been. */
struct tally_line {
    alignas(64) _Atomic uint64_t served;
    _Atomic uint64_t mounted;
};

struct tally {
    uint64_t token; /* tells this segment from a later one with the same number */
    _Atomic uint32_t next_line;
    struct tally_line lines[TALLY_LINES];
};

#endif
