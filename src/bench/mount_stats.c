#include "bench/mount_stats.h"

#include "daemon/daemon.h"
#include "daemon/stats_json.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

int mount_find_root(const char *dir, char root[PATH_MAX], struct error *error)
{
    struct stat start, status;
    if (!realpath(dir, root) || stat(root, &start))
        return error_set(error, error_errno(), "cannot use the directory %s: %s", dir,
                         error_name(error_errno()));
    if (!S_ISDIR(start.st_mode))
        return error_set(error, -ENOTDIR, "%s is not a directory", dir);

    while (getxattr(root, DAEMON_STATS_XATTR, NULL, 0) < 0) {
        char *slash = strrchr(root, '/');
        bool at_top = !root[1];
        slash[slash == root] = '\0';
        if (at_top || stat(root, &status) || status.st_dev != start.st_dev)
            return error_set(error, -ENOTSUP,
                             "%s is not on a grainfs mount; mount an image with "
                             "'grainfs mount IMAGE DIR' and name a directory on it",
                             dir);
    }
    return 0;
}

static void unpack(const json_t *json, struct mount_stats *stats)
{
    stats->counters = (struct counters){
        .hits = stats_json_count(json, "fine.hits") + stats_json_count(json, "page.hits"),
        .fine_hits = stats_json_count(json, "fine.hits"),
        .misses = stats_json_count(json, "fine.misses") + stats_json_count(json, "page.misses"),
        .client_reads = stats_json_count(json, "client.reads"),
        .read_bytes = stats_json_count(json, "device.read_bytes"),
        .write_bytes = stats_json_count(json, "device.write_bytes"),
        .daemon_ns =
            (uint64_t)(json_number_value(stats_json_value(json, "daemon.cpu_seconds")) * 1e9),
    };
    stats->cache_size = stats_json_count(json, "memory.budget");
    stats->direct = json_is_true(stats_json_value(json, "device.direct"));
    stats->concurrent = strcmp(stats_json_text(json, "device.engine"), "pread") != 0;
    snprintf(stats->policy, sizeof(stats->policy), "%s", stats_json_text(json, "policy.name"));
    snprintf(stats->image, sizeof(stats->image), "%s", stats_json_text(json, "image"));
}

int mount_read_stats(const char *root, struct mount_stats *stats, struct error *error)
{
    json_t *json;
    int rc = stats_json_fetch(root, DAEMON_STATS_XATTR, &json);
    if (rc)
        return error_set(error, rc, "cannot read the statistics of %s: %s", root, error_name(rc));
    unpack(json, stats);
    json_decref(json);
    if (!stats->cache_size)
        return error_set(error, -EPROTO, "the statistics of %s give no cache size", root);
    return 0;
}

void counters_add_change(struct counters *sum, const struct counters *before,
                         const struct counters *after)
{
    sum->hits += after->hits - before->hits;
    sum->fine_hits += after->fine_hits - before->fine_hits;
    sum->misses += after->misses - before->misses;
    sum->client_reads += after->client_reads - before->client_reads;
    sum->read_bytes += after->read_bytes - before->read_bytes;
    sum->write_bytes += after->write_bytes - before->write_bytes;
    sum->daemon_ns += after->daemon_ns - before->daemon_ns;
}
