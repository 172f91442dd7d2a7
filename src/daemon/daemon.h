/* Mounting an image and serving it. */
#ifndef GRAINFS_DAEMON_DAEMON_H
#define GRAINFS_DAEMON_DAEMON_H

#include "daemon/options.h"

#define DAEMON_STATS_XATTR "user.grainfs.stats"
#define DAEMON_LATENCY_XATTR "user.grainfs.latency"
#define DAEMON_JSON_STYLE (JSON_COMPACT | JSON_REAL_PRECISION(9)) /* Jansson's flags */

typedef void daemon_ready(const char *image, const char *directory, void *context);

/*
 * Serves `image` at `directory` until it is unmounted or a signal asks for that. Calls `ready`, if
 * it is not NULL, once the mount serves. Call it before the process has other threads.
 */
int daemon_run(const char *image, const char *directory, const struct options *options,
               daemon_ready *ready, void *context, struct error *error);

#endif
