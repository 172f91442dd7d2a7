/* The lines of a file, whatever its compression (zstd or none), encoding and line ends. */
#ifndef GRAINFS_BENCH_TRACE_TEXT_H
#define GRAINFS_BENCH_TRACE_TEXT_H

#include "base/error.h"

enum {
    TRACE_MAX_LINE = 4096,
};

struct trace_text;

/* The descriptor stays the caller's. Errors here name neither the file nor the line. */
int trace_text_open(int fd, struct trace_text **text, struct error *error);

/* Returns 1 with a line, without its end or byte-order mark; 0 at the end; or -errno. */
int trace_text_line(struct trace_text *text, char line[TRACE_MAX_LINE + 1], struct error *error);

/* NULL is allowed. */
void trace_text_close(struct trace_text *text);

#endif
