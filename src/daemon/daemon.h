/* Mounting an image and serving it, and ending that. */
#ifndef GRAINFS_DAEMON_DAEMON_H
#define GRAINFS_DAEMON_DAEMON_H

#include "daemon/options.h"

#define DAEMON_STATS_XATTR "user.grainfs.stats"
#define DAEMON_LATENCY_XATTR "user.grainfs.latency"

/*
 * Serves `image` at `directory` until it is unmounted or a signal asks for that. Calls `ready`, if
 * it is not NULL, once the mount serves. Call it before the process has other threads.
 */
int daemon_run(const char *image, const char *directory, const struct options *options,
               void (*ready)(void *context), void *context, struct error *error);

/* Unmounts, and waits until the daemon has made everything durable and closed the image. */
int daemon_unmount(const char *directory, struct error *error);

#endif
