/* Asking a mount for its statistics, and finding things in the answer. */
#include "cli/stats.h"
#include "daemon/daemon.h"

#include <errno.h>

const struct latency_kind latency_kinds[LATENCY_KINDS] = {
    {"client_read", "in-process read"},
    {"client_gather", "in-process gather"},
    {"daemon_hit", "hit, in the daemon"},
    {"daemon_miss", "miss, in the daemon"},
};

int snapshot_take(const struct mount_entry *mount, struct snapshot *snapshot, struct error *error)
{
    *snapshot = (struct snapshot){.mount = *mount};
    int result = stats_json_fetch(mount->directory, DAEMON_STATS_XATTR, &snapshot->stats);
    snapshot->taken = clock_ns();
    if (result == 0 && stats_json_value(snapshot->stats, "latency"))
        result = stats_json_fetch(mount->directory, DAEMON_LATENCY_XATTR, &snapshot->latencies);
    if (result == 0)
        return 0;
    snapshot_release(snapshot);
    bool died = result == -ENOTCONN || result == -ECONNABORTED;
    return error_set(error, result, "%s: cannot read the statistics: %s", mount->directory,
                     died ? "the daemon has died; mount it again" : error_name(result));
}

void snapshot_release(struct snapshot *snapshot)
{
    json_decref(snapshot->stats);
    json_decref(snapshot->latencies);
    snapshot->stats = snapshot->latencies = NULL;
}

void snapshot_latency(const struct snapshot *snapshot, const char *key, struct latency *latency)
{
    const json_t *histogram = json_object_get(snapshot->latencies, key);
    const json_t *buckets = json_object_get(histogram, "buckets");
    *latency = (struct latency){.sum_ns = stats_json_count(histogram, "sum_ns")};
    for (size_t i = 0; i < json_array_size(buckets); i++) {
        const json_t *pair = json_array_get(buckets, i);
        latency->counts[latency_bucket((uint64_t)json_integer_value(json_array_get(pair, 0)))] +=
            (uint64_t)json_integer_value(json_array_get(pair, 1));
    }
}
