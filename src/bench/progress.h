/* The benchmark's dealings with the person who runs it: a progress bar, and being told to stop. */
#ifndef GRAINFS_BENCH_PROGRESS_H
#define GRAINFS_BENCH_PROGRESS_H

#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>

struct progress {
    bool terminal, shown;
    uint64_t drawn_ns;
    char label[64];
};

/* From here on SIGINT, SIGTERM and SIGHUP only make progress_step() fail. */
void progress_start(struct progress *progress);

void progress_label(struct progress *progress, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Draws the bar, if standard error is a terminal. Returns -EINTR once a signal has come. */
int progress_step(struct progress *progress, double done, struct error *error);

void progress_erase(struct progress *progress);

/* Call when everything is cleaned up. If a signal came, the process dies of it now. */
void progress_finish(struct progress *progress);

#endif
