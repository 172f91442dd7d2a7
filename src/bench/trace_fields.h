/* Cuts a trace's line into fields, and says what a field means. */
#ifndef GRAINFS_BENCH_TRACE_FIELDS_H
#define GRAINFS_BENCH_TRACE_FIELDS_H

#include "bench/trace_text.h"

#include <stdbool.h>
#include <stdint.h>

enum column {
    COLUMN_OP,
    COLUMN_OFFSET,
    COLUMN_SIZE,
    COLUMN_OTHER,
};

struct fields {
    int count; /* without the empty ones at the end */
    bool open_quote;
    const char *at[TRACE_MAX_LINE + 1];
    char text[TRACE_MAX_LINE + 1];
};

/* Removes quotes, and blanks around fields. The separator ' ' stands for any run of blanks. */
void fields_split(struct fields *fields, const char *line, char separator);

/* The column that a header's field names. */
enum column field_column(const char *field);

/* False if the field is no word for reading or writing. */
bool field_op(const char *field, bool *write);

/* Returns NULL, or why the field is not a count of bytes below 2^63. */
const char *field_number(const char *field, char separator, uint64_t *value);

#endif
