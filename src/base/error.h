/*
 * Every failure is a negative errno value. Where a person must read it, the function also fills a
 * struct error with one line: what failed, on which path, and what to do.
 */
#ifndef GRAINFS_BASE_ERROR_H
#define GRAINFS_BASE_ERROR_H

struct error {
    char text[1024];
};

/* Formats the line, with control characters shown as '?'. `error` may be NULL. */
void error_format(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* As an expression: fills `error` and yields `code`, which is read after the formatting. */
#define error_set(error, code, ...) (error_format((error), __VA_ARGS__), (code))

/* Puts "PREFIX: " before the line. */
void error_prefix(struct error *error, const char *prefix);

/* The negated errno of a call that has just failed; never 0. */
int error_errno(void);

/* The text of a negative errno value. Thread-safe. */
const char *error_name(int code);

#endif
