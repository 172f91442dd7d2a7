/* What the files of libgrainfs share. */
#ifndef GRAINFS_CLIENT_HANDLE_H
#define GRAINFS_CLIENT_HANDLE_H

#include "client/reader.h"

#include <stdatomic.h>

#define EXPORT __attribute__((visibility("default")))

struct grainfs_file {
    struct reader reader;
    int fd;
    atomic_int write_fd; /* -1 until a range is first retired */
};

#endif
