/* Sizes, counts and times as people type and read them. */
#ifndef GRAINFS_BASE_SIZE_H
#define GRAINFS_BASE_SIZE_H

#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>

/* Reads "4096", "64M", "64m", "64MB", "64 MiB" or "1.5G": all powers of 1024, below 2^63. */
int size_parse(const char *text, uint64_t *bytes, struct error *error);

/* The same for a size above 0. An error begins with `what`, such as the name of a flag. */
int size_parse_positive(const char *what, const char *text, uint64_t *bytes, struct error *error);

/* The same, from `low` to `high`. */
int size_parse_within(const char *text, uint64_t low, uint64_t high, uint64_t *size,
                      struct error *error);

/* Reads a whole decimal number from `low` to `high`. */
int count_parse(const char *text, uint64_t low, uint64_t high, uint64_t *count,
                struct error *error);

/* The same from 1 to `high`. A failure leaves `count` as it was. */
int count_parse_small(const char *text, unsigned high, unsigned *count, struct error *error);

/* Reads a number from 0 to `high`. */
bool real_read(const char *text, double high, double *value);

/* Reads a number above 0 and at most `high`. */
int real_parse(const char *text, double high, double *value, struct error *error);

/* Reads "500us", "2ms", "1.5s", "10min" or "1h" as nanoseconds. A bare number is seconds. */
int time_parse(const char *text, uint64_t low, uint64_t high, uint64_t *ns, struct error *error);

struct size_text {
    char text[24];
};

/* "512 B", "64 MiB", "1.5 GiB". Use as size_format(bytes).text within one expression. */
struct size_text size_format(uint64_t bytes);

#endif
