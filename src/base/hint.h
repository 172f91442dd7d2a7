/* What a program can say about a range of a file, and the words for it. */
#ifndef GRAINFS_BASE_HINT_H
#define GRAINFS_BASE_HINT_H

#include "base/error.h"

#include <stddef.h>
#include <stdint.h>

#define HINT_XATTR "user.grainfs.hint"

/* The values of enum grainfs_hint. */
enum hint_verb {
    HINT_WILL_READ,
    HINT_WILL_WRITE,
    HINT_WILL_USE,
    HINT_ARCHIVE,
    HINT_RETIRE,
    HINT_VERBS,
};

struct hint {
    enum hint_verb verb;
    uint64_t offset, length; /* a length of 0 reaches the end of the file */
};

/*
 * Reads a verb and its two sizes, both of which may be NULL for the whole file. It refuses to
 * retire a length of 0: an empty range must not destroy the rest of a file.
 */
int hint_parse(const char *verb, const char *offset, const char *length, struct hint *hint,
               struct error *error);

/* Reads a value of HINT_XATTR: "VERB [OFFSET LENGTH]". */
int hint_parse_value(const char *value, size_t size, struct hint *hint);

#endif
