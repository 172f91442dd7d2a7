/* The statistics, as JSON. Keys are a promise to users: add, but never rename or remove. */
#include "daemon/internal.h"
#include "fs/stats.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

struct counter {
    const char *name;
    uint64_t value;
};

#define COUNTERS(...) counters((const struct counter[]){__VA_ARGS__, {NULL, 0}})

static json_t *counters(const struct counter *list)
{
    json_t *object = json_object();
    for (; list->name; list++)
        json_object_set_new(object, list->name, json_integer((json_int_t)list->value));
    return object;
}

/* JSON has no way to hold a path that is not UTF-8; its other bytes become '?'. */
static json_t *path_string(const char *path)
{
    json_t *string = json_string(path);
    char *plain = string ? NULL : strdup(path);
    if (!plain)
        return string;
    for (char *c = plain; *c; c++)
        if ((unsigned char)*c > 0x7f)
            *c = '?';
    string = json_string(plain);
    free(plain);
    return string;
}

static char *dump(json_t *object)
{
    char *text = json_dumps(object, JSON_COMPACT | JSON_REAL_PRECISION(9));
    json_decref(object);
    return text;
}

static json_t *device_report(const struct device *device, const struct fs_stats *stats)
{
    const struct device_counters *counts = &device->counters;
    json_t *report = COUNTERS({"reads", counts->reads}, {"read_bytes", counts->read_bytes},
                              {"writes", counts->writes}, {"write_bytes", counts->write_bytes},
                              {"flushes", counts->flushes}, {"sector", device->sector});
    json_object_set_new(report, "engine", json_string(stats->uring_refusal ? "pread" : "io_uring"));
    json_object_set_new(report, "direct", json_boolean(device->direct));
    return report;
}

static json_t *policy_report(const struct fs_config *config, const struct fs_stats *all)
{
    const struct policy_stats *stats = &all->policy;
    return json_pack("{s:s, s:I, s:f, s:I, s:s?, s:f, s:s, s:f}", "name",
                     policy_name(config->policy), "threshold", (json_int_t)stats->threshold,
                     "reuse_ratio", stats->reuse_ratio, "models", (json_int_t)stats->models,
                     "kernel", stats->kernel, "training_seconds", (double)all->training_ns / 1e9,
                     "coalesce", coalesce_name(config->coalesce), "coalesce_threshold",
                     stats->coalesce_threshold);
}

static json_t *tier_report(const struct device *device, const struct store_usage *usage)
{
    return json_pack("{s:o, s:o}", "fast",
                     COUNTERS({"size", usage->blocks * BLOCK_BYTES},
                              {"used", (usage->blocks - usage->blocks_free) * BLOCK_BYTES},
                              {"read_bytes", device->counters.read_bytes}),
                     "slow", COUNTERS({"size", 0}, {"used", 0}, {"read_bytes", 0}));
}

static json_t *process_report(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    struct timeval total;
    timeradd(&usage.ru_utime, &usage.ru_stime, &total);
    return json_pack("{s:i, s:f}", "pid", (int)getpid(), "cpu_seconds",
                     (double)total.tv_sec + (double)total.tv_usec / 1e6);
}

char *report_stats(struct daemon *daemon)
{
    struct session_counts client;
    unsigned sessions = clients_count(daemon->clients, &client);
    uint64_t client_hits = client.fine_hits + client.page_hits;
    struct fs_stats stats;
    fs_stats(daemon->fs, &stats);
    const struct cache_stats *cache = &stats.cache;

    json_t *report = json_object();
    json_object_set_new(report, "image", path_string(daemon->image));
    json_object_set_new(report, "read_only", json_boolean(stats.read_only));
    json_object_set_new(report, "fine",
                        COUNTERS({"hits", stats.reads.fine_hits + client.fine_hits},
                                 {"misses", stats.reads.fine_misses}, {"bytes", cache->fine_bytes},
                                 {"items", cache->fine_items}));
    json_object_set_new(report, "page",
                        COUNTERS({"hits", stats.reads.page_hits + client.page_hits},
                                 {"misses", stats.reads.page_misses},
                                 {"bytes", cache->pages * BLOCK_BYTES},
                                 {"dirty_bytes", cache->dirty_pages * BLOCK_BYTES},
                                 {"read_ahead_bytes", stats.reads.ahead_bytes}));
    json_object_set_new(report, "device", device_report(daemon->device, &stats));
    json_object_set_new(report, "memory",
                        COUNTERS({"budget", cache->budget}, {"used", cache->used},
                                 {"fine", cache->fine_memory}, {"page", cache->page_memory},
                                 {"slabs_moved", cache->slabs_moved}));
    json_object_set_new(report, "client",
                        COUNTERS({"reads", client_hits + client.requests}, {"hits", client_hits},
                                 {"sessions", sessions}));
    json_object_set_new(report, "tier", tier_report(daemon->device, &stats.usage));
    json_object_set_new(report, "policy", policy_report(&daemon->options.fs, &stats));
    json_object_set_new(report, "daemon", process_report());
    return dump(report);
}

int report_file(struct daemon *daemon, uint64_t ino, char **json)
{
    struct fs_file_stats stats;
    int result = fs_file_stats(daemon->fs, ino, &stats);
    if (result == 0)
        *json = dump(json_pack("{s:s, s:o, s:o}", "mode", stats.direct ? "fine" : "kernel", "cache",
                               COUNTERS({"fine", stats.fine_bytes}, {"page", stats.page_bytes},
                                        {"dirty", stats.dirty_bytes}),
                               "tier", COUNTERS({"fast", stats.device_bytes}, {"slow", 0})));
    return result;
}
