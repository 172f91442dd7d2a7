/* The parts of rbd:POOL/[NAMESPACE/]NAME[@SNAPSHOT][:id=USER][:conf=FILE]. */
#ifndef GRAINFS_DEVICE_REMOTE_NAME_H
#define GRAINFS_DEVICE_REMOTE_NAME_H

#include "base/error.h"

#include <limits.h>

#define REMOTE_PREFIX "rbd:"

struct remote_name {
    const char *text;                   /* the caller's string, for messages */
    const char *pool, *space, *image;   /* `space` is "" for the default namespace */
    const char *snapshot, *user, *conf; /* NULL if not given */
    char parts[PATH_MAX];
};

/* `text` begins with REMOTE_PREFIX. The result points into itself, so it cannot be copied. */
int remote_name_parse(const char *text, struct remote_name *name, struct error *error);

#endif
