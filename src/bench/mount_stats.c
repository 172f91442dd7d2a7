#include "bench/mount_stats.h"

#include <errno.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#define STATS_NAME "user.grainfs.stats"

int mount_find_root(const char *dir, char root[PATH_MAX], struct error *error)
{
    struct stat start, status;
    if (!realpath(dir, root) || stat(root, &start))
        return error_set(error, error_errno(), "cannot use the directory %s: %s", dir,
                         error_name(error_errno()));
    if (!S_ISDIR(start.st_mode))
        return error_set(error, -ENOTDIR, "%s is not a directory", dir);

    while (getxattr(root, STATS_NAME, NULL, 0) < 0) {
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

static const json_t *member(const json_t *json, const char *group, const char *key)
{
    return json_object_get(json_object_get(json, group), key);
}

static uint64_t count(const json_t *json, const char *group, const char *key)
{
    return (uint64_t)json_integer_value(member(json, group, key));
}

static const char *text_of(const json_t *json)
{
    return json_is_string(json) ? json_string_value(json) : "";
}

static void unpack(const json_t *json, struct mount_stats *stats)
{
    stats->counters = (struct counters){
        .hits = count(json, "fine", "hits") + count(json, "page", "hits"),
        .fine_hits = count(json, "fine", "hits"),
        .misses = count(json, "fine", "misses") + count(json, "page", "misses"),
        .client_reads = count(json, "client", "reads"),
        .read_bytes = count(json, "device", "read_bytes"),
        .write_bytes = count(json, "device", "write_bytes"),
        .daemon_ns = (uint64_t)(json_number_value(member(json, "daemon", "cpu_seconds")) * 1e9),
    };
    stats->cache_size = count(json, "memory", "budget");
    stats->direct = json_is_true(member(json, "device", "direct"));
    stats->has_ring = !strcmp(text_of(member(json, "device", "engine")), "io_uring");
    snprintf(stats->policy, sizeof(stats->policy), "%s", text_of(member(json, "policy", "name")));
    snprintf(stats->image, sizeof(stats->image), "%s", text_of(json_object_get(json, "image")));
}

int mount_read_stats(const char *root, struct mount_stats *stats, struct error *error)
{
    char text[XATTR_SIZE_MAX];
    ssize_t length = getxattr(root, STATS_NAME, text, sizeof(text));
    if (length < 0)
        return error_set(error, error_errno(), "cannot read the statistics of %s: %s", root,
                         error_name(error_errno()));
    json_t *json = json_loadb(text, (size_t)length, 0, NULL);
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
