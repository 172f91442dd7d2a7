/* The statistics, as JSON. Keys are a promise to users: add, but never rename or remove. */
#include "daemon/internal.h"
#include "daemon/stats_json.h"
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

static char *dump(json_t *object)
{
    char *text = json_dumps(object, DAEMON_JSON_STYLE);
    json_decref(object);
    return text;
}

static const struct device_counters *slow_counters(const struct daemon *daemon)
{
    static const struct device_counters none;
    return daemon->slow ? &daemon->slow->counters : &none;
}

static json_t *device_report(const struct daemon *daemon, const struct fs_stats *stats)
{
    const struct device *image = daemon->device, *other = daemon->slow ? daemon->slow : image;
    const struct device_counters *fast = &image->counters, *slow = slow_counters(daemon);
    json_t *report = COUNTERS({"reads", fast->reads + slow->reads},
                              {"read_bytes", fast->read_bytes + slow->read_bytes},
                              {"writes", fast->writes + slow->writes},
                              {"write_bytes", fast->write_bytes + slow->write_bytes},
                              {"flushes", fast->flushes + slow->flushes},
                              {"sector", max_u64(image->sector, other->sector)});
    const char *engine = stats->uring_refusal ? "pread" : "io_uring";
    json_object_set_new(report, "engine",
                        json_string(device_is_remote(image->name) ? "librbd" : engine));
    json_object_set_new(report, "direct", json_boolean(image->direct && other->direct));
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

static json_t *side_report(const struct tier_stats *tier, enum side side,
                           const struct device_counters *counts)
{
    return COUNTERS({"size", tier->size[side]}, {"used", tier->used[side]},
                    {"reads", counts->reads}, {"read_bytes", counts->read_bytes},
                    {"write_bytes", counts->write_bytes});
}

static json_t *tier_report(const struct daemon *daemon, const struct tier_stats *tier)
{
    json_t *report =
        json_pack("{s:o, s:o}", "fast", side_report(tier, SIDE_FAST, &daemon->device->counters),
                  "slow", side_report(tier, SIDE_SLOW, slow_counters(daemon)));
    if (!daemon->slow)
        return report;
    json_object_set_new(json_object_get(report, "slow"), "path",
                        stats_json_string(daemon->slow->name));
    json_object_update_new(
        report, COUNTERS({"chunk_size", tier->chunk_size}, {"promoted_bytes", tier->promoted},
                         {"demoted_bytes", tier->demoted}, {"copied_bytes", tier->copied},
                         {"linked_bytes", tier->linked}, {"pending_bytes", tier->pending},
                         {"epochs", tier->placement.epochs},
                         {"training_steps", tier->placement.training_steps},
                         {"placement_memory", tier->placement.memory},
                         {"lstm_memory", tier->placement.lstm_memory}));
    json_object_update_new(report,
                           json_pack("{s:s, s:s?, s:f}", "placement", placement_name(tier->kind),
                                     "predictor", tier->placement.predictor, "placement_seconds",
                                     (double)tier->policy_ns / NS_PER_S));
    return report;
}

static json_t *hint_report(const struct fs_stats *stats)
{
    return COUNTERS({"pending_bytes", stats->prefetch_bytes},
                    {"wanted_bytes", stats->cache.wanted_pages * BLOCK_BYTES},
                    {"kept_bytes", stats->cache.kept_pages * BLOCK_BYTES});
}

static json_t *warm_report(const struct fs_warm_counts *warm)
{
    json_t *report = COUNTERS({"total_bytes", warm->total_bytes}, {"done_bytes", warm->done_bytes});
    json_object_set_new(report, "running", json_boolean(warm->running));
    return report;
}

static json_t *process_report(const struct daemon *daemon)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    struct timeval total;
    timeradd(&usage.ru_utime, &usage.ru_stime, &total);
    return json_pack("{s:i, s:f, s:f}", "pid", (int)getpid(), "cpu_seconds",
                     (double)total.tv_sec + (double)total.tv_usec / 1e6, "uptime_seconds",
                     (double)(clock_ns() - daemon->started) / NS_PER_S);
}

/* Null for NAN, which JSON lacks. */
static json_t *real_or_null(double value)
{
    json_t *real = json_real(value);
    return real ? real : json_null();
}

static json_t *ratio(uint64_t part, uint64_t whole)
{
    return whole ? json_real((double)part / (double)whole) : json_null();
}

static json_t *with_hit_ratio(json_t *report, uint64_t hits, uint64_t misses)
{
    json_object_set_new(report, "hit_ratio", ratio(hits, hits + misses));
    return report;
}

/* The daemon's counts, with the hits that never reached it. */
static void add_client_hits(struct fs_read_counts *reads, const struct session_counts *client)
{
    reads->fine_hits += client->fine_hits;
    reads->page_hits += client->page_hits;
    reads->bytes += client->hit_bytes;
}

static json_t *read_report(const struct fs_read_counts *reads, const json_t *tiers)
{
    uint64_t hits = reads->fine_hits + reads->page_hits;
    uint64_t misses = reads->fine_misses + reads->page_misses;
    uint64_t fetched =
        stats_json_count(tiers, "fast.read_bytes") + stats_json_count(tiers, "slow.read_bytes");
    json_t *report = COUNTERS({"requests", hits + misses}, {"bytes", reads->bytes});
    json_object_set_new(report, "device_bytes_per_byte", ratio(fetched, reads->bytes));
    return with_hit_ratio(report, hits, misses);
}

static json_t *memory_report(const struct cache_stats *cache)
{
    json_t *report = COUNTERS({"budget", cache->budget}, {"used", cache->used},
                              {"fine", cache->fine_memory}, {"page", cache->page_memory},
                              {"tables", cache->used - cache->fine_memory - cache->page_memory},
                              {"slabs_moved", cache->slabs_moved});
    json_t *classes = json_array();
    for (size_t i = 0; i < ARRAY_COUNT(cache->fine_classes); i++) {
        const struct cache_class_stats *cls = &cache->fine_classes[i];
        if (cls->memory)
            json_array_append_new(classes,
                                  COUNTERS({"item_size", cls->capacity}, {"memory", cls->memory},
                                           {"slots", cls->slots}, {"items", cls->items}));
    }
    json_object_set_new(report, "classes", classes);
    return report;
}

static json_t *percentiles(const struct latency *latency)
{
    return json_pack("{s:I, s:o, s:o, s:o, s:o}", "count", (json_int_t)latency_count(latency),
                     "p50", real_or_null(latency_quantile(latency, 0.5)), "p90",
                     real_or_null(latency_quantile(latency, 0.9)), "p99",
                     real_or_null(latency_quantile(latency, 0.99)), "p999",
                     real_or_null(latency_quantile(latency, 0.999)));
}

static json_t *histogram(const struct latency *latency)
{
    json_t *buckets = json_array();
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        if (latency->counts[i])
            json_array_append_new(buckets,
                                  json_pack("[I, I]", (json_int_t)histogram_floor(i, LATENCY_BITS),
                                            (json_int_t)latency->counts[i]));
    return json_pack("{s:I, s:o}", "sum_ns", (json_int_t)latency->sum_ns, "buckets", buckets);
}

static json_t *latency_report(const struct fs_read_counts *reads,
                              const struct session_counts *client,
                              json_t *(*describe)(const struct latency *latency))
{
    return json_pack("{s:o, s:o, s:o, s:o}", "daemon_hit", describe(&reads->hit_latency),
                     "daemon_miss", describe(&reads->miss_latency), "client_read",
                     describe(&client->latencies[RING_CALL_READ]), "client_gather",
                     describe(&client->latencies[RING_CALL_GATHER]));
}

char *report_latency(struct daemon *daemon)
{
    struct session_counts client;
    clients_count(daemon->clients, &client);
    struct fs_stats stats;
    fs_stats(daemon->fs, &stats);
    return dump(latency_report(&stats.reads, &client, histogram));
}

char *report_stats(struct daemon *daemon)
{
    struct session_counts client;
    unsigned sessions = clients_count(daemon->clients, &client);
    uint64_t client_hits = client.fine_hits + client.page_hits;
    struct fs_stats stats;
    fs_stats(daemon->fs, &stats);
    add_client_hits(&stats.reads, &client);
    const struct fs_read_counts *reads = &stats.reads;
    const struct cache_stats *cache = &stats.cache;
    json_t *tiers = tier_report(daemon, &stats.tier);

    json_t *report = json_object();
    json_object_set_new(report, "image", stats_json_string(daemon->image));
    json_object_set_new(report, "read_only", json_boolean(stats.read_only));
    json_object_set_new(report, "read", read_report(reads, tiers));
    json_object_set_new(report, "write",
                        COUNTERS({"requests", stats.writes}, {"bytes", stats.written_bytes}));
    json_t *fine = COUNTERS({"hits", reads->fine_hits}, {"misses", reads->fine_misses},
                            {"bytes", cache->fine_bytes}, {"items", cache->fine_items});
    json_object_set_new(report, "fine", with_hit_ratio(fine, reads->fine_hits, reads->fine_misses));
    json_t *page = COUNTERS({"hits", reads->page_hits}, {"misses", reads->page_misses},
                            {"bytes", cache->pages * BLOCK_BYTES},
                            {"dirty_bytes", cache->dirty_pages * BLOCK_BYTES},
                            {"read_ahead_bytes", reads->ahead_bytes});
    json_object_set_new(report, "page", with_hit_ratio(page, reads->page_hits, reads->page_misses));
    json_object_set_new(report, "device", device_report(daemon, &stats));
    json_object_set_new(report, "memory", memory_report(cache));
    json_object_set_new(report, "latency", latency_report(reads, &client, percentiles));
    json_object_set_new(report, "client",
                        COUNTERS({"reads", client_hits + client.requests}, {"hits", client_hits},
                                 {"sessions", sessions}));
    json_object_set_new(report, "tier", tiers);
    json_object_set_new(report, "hint", hint_report(&stats));
    json_object_set_new(report, "warm", warm_report(&stats.warm));
    json_object_set_new(report, "policy", policy_report(&daemon->options.fs, &stats));
    json_object_set_new(report, "daemon", process_report(daemon));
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
                               "tier",
                               COUNTERS({"fast", stats.tier_bytes[SIDE_FAST]},
                                        {"slow", stats.tier_bytes[SIDE_SLOW]})));
    return result;
}
