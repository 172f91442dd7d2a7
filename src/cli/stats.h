/* What the files of `grainfs stats` share. */
#ifndef GRAINFS_CLI_STATS_H
#define GRAINFS_CLI_STATS_H

#include "base/latency.h"
#include "daemon/mounts.h"
#include "daemon/stats_json.h"

#include <stdio.h>

/* What a mount said at one moment. A daemon of another release may lack any key. */
struct snapshot {
    struct mount_entry mount;
    uint64_t taken; /* by clock_ns() */
    json_t *stats, *latencies;
};

/* stats_snapshot.c */
int snapshot_take(const struct mount_entry *mount, struct snapshot *snapshot, struct error *error);
void snapshot_release(struct snapshot *snapshot);

struct latency_kind {
    const char *key, *title;
};

#define LATENCY_KINDS 4
extern const struct latency_kind latency_kinds[LATENCY_KINDS];

void snapshot_latency(const struct snapshot *snapshot, const char *key, struct latency *latency);

/* stats_text.c. Totals since the mount began, or with `before` rates since then. */
void stats_print_text(FILE *out, const struct snapshot *now, const struct snapshot *before);

/* stats_prometheus.c */
void stats_print_prometheus(FILE *out, const struct snapshot *snapshot);

/* stats_watch.c. `frames` of 0 is no limit. A signal to stop ends the process with status 0. */
int stats_watch(const struct mount_entry *mount, uint64_t interval_ns, uint64_t frames,
                struct error *error);

#endif
