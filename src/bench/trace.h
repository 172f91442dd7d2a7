/*
 * Reads a trace of `op,offset,size` requests as a stream, in constant memory. docs/benchmarks.md
 * lists the forms that it takes. A line that may be a request is never passed over: it is either
 * returned or an error.
 */
#ifndef GRAINFS_BENCH_TRACE_H
#define GRAINFS_BENCH_TRACE_H

#include "base/error.h"
#include "base/util.h"

#include <stdbool.h>

#define TRACE_MAX_SIZE (64 * MIB)

struct trace_request {
    uint64_t offset; /* offset + size is below 2^63 */
    uint32_t size;   /* from 1 to TRACE_MAX_SIZE */
    bool write;
};

struct trace;

/* "-" is standard input. `path` must outlive the trace. */
int trace_open(const char *path, struct trace **trace, struct error *error);

/* Returns 1 with a request, 0 at the end, or -errno. A trace without any request is an error. */
int trace_next(struct trace *trace, struct trace_request *request, struct error *error);

/* Puts the trace's name and the number of the line last read before an error's text. */
void trace_blame(const struct trace *trace, struct error *error);

void trace_close(struct trace *trace);

#endif
