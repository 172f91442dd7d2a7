/* The threads that perform a stage's lanes, starting together. All timed code is here. */
#ifndef GRAINFS_BENCH_CREW_H
#define GRAINFS_BENCH_CREW_H

#include "bench/readers.h"
#include "bench/stage.h"

struct crew;

int crew_open(const struct stage *stage, struct crew **crew);

/* Performs every lane once. The calling thread takes the first. */
void crew_perform(struct crew *crew, const struct bench_reader *reader);

/* NULL is allowed. */
void crew_close(struct crew *crew);

#endif
