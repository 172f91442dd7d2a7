/*
 * The statistics in Prometheus's text format. Names are a promise to users, as the JSON's keys are.
 *
 * node_exporter joins all files of a folder. So every sample carries the mount point, a metric's
 * help never depends on the mount, and there are no timestamps, which it refuses.
 */
#include "cli/stats.h"

#include <inttypes.h>
#include <string.h>

/* Each bucket of a histogram is twice as wide as the last: from 64 ns to 17 s. */
#define FIRST_BOUND_NS UINT64_C(64)
#define LAST_BOUND_NS (UINT64_C(1) << 34)

#define VARIANTS_MAX 3

static const struct label {
    const char *name, *values[VARIANTS_MAX];
} BY_CACHE = {"cache", {"fine", "page"}}, BY_TIER = {"tier", {"fast", "slow"}},
  BY_USE = {"use", {"fine", "page", "tables"}};

/* A name that ends in _total is a counter, and any other a gauge. */
static const struct metric {
    const char *name, *help;
    const char *key; /* a '*' in it is each of the label's values in turn */
    const struct label *label;
} METRICS[] = {
    {"read_only", "1 if the mount is read-only, by choice or after an error.", "read_only", NULL},
    {"reads_total", "Reads, in-process ones included.", "read.requests", NULL},
    {"read_bytes_total", "Bytes that reads asked for.", "read.bytes", NULL},
    {"writes_total", "Writes.", "write.requests", NULL},
    {"written_bytes_total", "Bytes that programs wrote.", "write.bytes", NULL},
    {"cache_hits_total", "Reads that a cache served.", "*.hits", &BY_CACHE},
    {"cache_misses_total", "Small (fine) and large (page) reads that missed.", "*.misses",
     &BY_CACHE},
    {"cache_bytes", "File data in a cache.", "*.bytes", &BY_CACHE},
    {"fine_items", "Items in the fine cache.", "fine.items", NULL},
    {"dirty_bytes", "Cached data that is not yet written.", "page.dirty_bytes", NULL},
    {"read_ahead_bytes_total", "Bytes fetched before they were asked for.", "page.read_ahead_bytes",
     NULL},
    {"device_reads_total", "Reads of the device.", "device.reads", NULL},
    {"device_read_bytes_total", "Bytes read from the device.", "device.read_bytes", NULL},
    {"device_writes_total", "Writes to the device.", "device.writes", NULL},
    {"device_written_bytes_total", "Bytes written to the device.", "device.write_bytes", NULL},
    {"device_flushes_total", "Flushes of the device.", "device.flushes", NULL},
    {"device_sector_bytes", "The smallest read that the device allows.", "device.sector", NULL},
    {"device_direct", "1 if the image is open with O_DIRECT.", "device.direct", NULL},
    {"memory_budget_bytes", "The mount's cache_size.", "memory.budget", NULL},
    {"memory_used_bytes", "How much of the budget is taken.", "memory.used", NULL},
    {"memory_bytes", "Memory of each cache, and of the index and tables.", "memory.*", &BY_USE},
    {"slabs_moved_total", "Slabs that have changed class.", "memory.slabs_moved", NULL},
    {"client_reads_total", "Reads served in-process.", "client.reads", NULL},
    {"client_hits_total", "In-process reads that did not need the daemon.", "client.hits", NULL},
    {"client_sessions", "Processes attached.", "client.sessions", NULL},
    {"tier_size_bytes", "A tier's room for data.", "tier.*.size", &BY_TIER},
    {"tier_used_bytes", "Data on a tier.", "tier.*.used", &BY_TIER},
    {"tier_reads_total", "Reads of a tier.", "tier.*.reads", &BY_TIER},
    {"tier_read_bytes_total", "Bytes read from a tier.", "tier.*.read_bytes", &BY_TIER},
    {"tier_written_bytes_total", "Bytes written to a tier.", "tier.*.write_bytes", &BY_TIER},
    {"tier_chunk_size_bytes", "The unit of migration.", "tier.chunk_size", NULL},
    {"tier_promoted_bytes_total", "Bytes moved to the fast tier.", "tier.promoted_bytes", NULL},
    {"tier_demoted_bytes_total", "Bytes moved to the slow tier.", "tier.demoted_bytes", NULL},
    {"tier_copied_bytes_total", "Bytes copied for those moves.", "tier.copied_bytes", NULL},
    {"tier_pending_bytes", "Data that hints have asked for and is not yet up.",
     "tier.pending_bytes", NULL},
    {"tier_placement_seconds_total", "CPU time of placement.", "tier.placement_seconds", NULL},
    {"tier_linked_bytes", "Data with a copy on both tiers.", "tier.linked_bytes", NULL},
    {"tier_epochs_total", "Epochs of placement.", "tier.epochs", NULL},
    {"hint_pending_bytes", "Hinted data that is on its way to memory.", "hint.pending_bytes", NULL},
    {"hint_wanted_bytes", "Hinted data in memory that awaits its use.", "hint.wanted_bytes", NULL},
    {"hint_kept_bytes", "Dirty data that a hint keeps from write-back.", "hint.kept_bytes", NULL},
    {"warm_running", "1 while the caches are being refilled after a restart.", "warm.running",
     NULL},
    {"warm_size_bytes", "What the last unmount listed as cached.", "warm.total_bytes", NULL},
    {"warm_done_bytes", "How much of that has been dealt with.", "warm.done_bytes", NULL},
    {"policy_threshold", "Reads that a small item needs to be admitted, or 0.", "policy.threshold",
     NULL},
    {"policy_reuse_ratio", "The share of new items that are read again.", "policy.reuse_ratio",
     NULL},
    {"policy_models_total", "Mixtures trained or loaded.", "policy.models", NULL},
    {"policy_training_seconds_total", "CPU time of training.", "policy.training_seconds", NULL},
    {"policy_coalesce_threshold", "0 never merges overlapping reads, and 1 always does.",
     "policy.coalesce_threshold", NULL},
    {"daemon_cpu_seconds_total", "CPU time of the daemon.", "daemon.cpu_seconds", NULL},
    {"daemon_uptime_seconds", "Time since the mount began.", "daemon.uptime_seconds", NULL},
};

/* Members of each element of memory.classes. */
static const struct metric CLASS_METRICS[] = {
    {"slab_class_bytes", "Memory of one item size of the fine cache.", "memory", NULL},
    {"slab_class_slots", "Items that the memory of one item size can hold.", "slots", NULL},
    {"slab_class_items", "Items of one item size.", "items", NULL},
};

static const struct {
    const char *label, *key;
} INFO[] = {
    {"policy", "policy.name"},   {"coalesce", "policy.coalesce"}, {"kernel", "policy.kernel"},
    {"engine", "device.engine"}, {"placement", "tier.placement"}, {"predictor", "tier.predictor"},
};

struct exposition {
    FILE *out;
    const struct snapshot *snapshot;
    const char *described; /* the last metric to get its HELP and TYPE */
};

/* The length of the UTF-8 character that `text` begins with; 0 if it is not valid. */
static size_t character_length(const char *text)
{
    unsigned char lead = (unsigned char)*text;
    size_t length = lead < 0x80 ? 1 : (size_t)__builtin_clz(~((unsigned)lead << 24));
    json_t *checked = json_stringn(text, strnlen(text, length));
    json_decref(checked);
    return checked ? length : 0;
}

/* A value must be UTF-8. Any other byte is spelt \xNN, so that different paths stay different. */
static void put_label(FILE *out, char before, const char *label, const char *value)
{
    fprintf(out, "%c%s=\"", before, label);
    for (size_t length; *value; value += length ? length : 1) {
        length = character_length(value);
        if (length == 0)
            fprintf(out, "\\\\x%02x", (unsigned char)*value);
        else if (strchr("\"\\\n", *value))
            fprintf(out, "\\%c", *value == '\n' ? 'n' : *value);
        else
            fwrite(value, 1, length, out);
    }
    fputc('"', out);
}

static void describe(struct exposition *to, const char *name, const char *type, const char *help)
{
    if (to->described != name)
        fprintf(to->out, "# HELP grainfs_%s %s\n# TYPE grainfs_%s %s\n", name, help, name, type);
    to->described = name;
}

/* Leaves the braces open for more labels. */
static void begin_sample(const struct exposition *to, const char *name, const char *suffix)
{
    fprintf(to->out, "grainfs_%s%s", name, suffix);
    put_label(to->out, '{', "mountpoint", to->snapshot->mount.directory);
}

static void put_sample(struct exposition *to, const struct metric *metric, const char *label,
                       const char *variant, const json_t *value)
{
    if (!json_is_number(value) && !json_is_boolean(value))
        return;
    bool counter = strcmp(strrchr(metric->name, '_'), "_total") == 0;
    describe(to, metric->name, counter ? "counter" : "gauge", metric->help);
    begin_sample(to, metric->name, "");
    if (label)
        put_label(to->out, ',', label, variant);
    if (json_is_real(value))
        fprintf(to->out, "} %.9g\n", json_real_value(value));
    else
        fprintf(to->out, "} %" PRIu64 "\n",
                (uint64_t)json_integer_value(value) + json_is_true(value));
}

static void put_metric(struct exposition *to, const struct metric *metric)
{
    const char *star = strchr(metric->key, '*');
    if (!star)
        put_sample(to, metric, NULL, NULL, stats_json_value(to->snapshot->stats, metric->key));
    for (size_t i = 0; star && i < VARIANTS_MAX && metric->label->values[i]; i++) {
        char key[64];
        snprintf(key, sizeof(key), "%.*s%s%s", (int)(star - metric->key), metric->key,
                 metric->label->values[i], star + 1);
        put_sample(to, metric, metric->label->name, metric->label->values[i],
                   stats_json_value(to->snapshot->stats, key));
    }
}

static void put_class_metric(struct exposition *to, const struct metric *metric)
{
    const json_t *classes = stats_json_value(to->snapshot->stats, "memory.classes");
    for (size_t i = 0; i < json_array_size(classes); i++) {
        const json_t *cls = json_array_get(classes, i);
        char size[24];
        snprintf(size, sizeof(size), "%" JSON_INTEGER_FORMAT,
                 json_integer_value(json_object_get(cls, "item_size")));
        put_sample(to, metric, "item_size", size, json_object_get(cls, metric->key));
    }
}

static void put_info(struct exposition *to)
{
    describe(to, "info", "gauge", "The mount's image and settings; always 1.");
    begin_sample(to, "info", "");
    put_label(to->out, ',', "image", to->snapshot->mount.image);
    for (size_t i = 0; i < ARRAY_COUNT(INFO); i++)
        put_label(to->out, ',', INFO[i].label, stats_json_text(to->snapshot->stats, INFO[i].key));
    fputs("} 1\n", to->out);
}

static void put_histogram(struct exposition *to, const char *kind)
{
    static const char name[] = "read_latency_seconds";
    describe(to, name, "histogram", "How long reads take, estimated from a sample of them.");
    struct latency latency;
    snapshot_latency(to->snapshot, kind, &latency);
    uint64_t below = 0, count = latency_count(&latency);
    size_t bucket = 0;
    for (uint64_t bound = FIRST_BOUND_NS; bound <= LAST_BOUND_NS; bound *= 2) {
        while (bucket < latency_bucket(bound))
            below += latency.counts[bucket++];
        begin_sample(to, name, "_bucket");
        fprintf(to->out, ",kind=\"%s\",le=\"%.11g\"} %" PRIu64 "\n", kind, (double)bound / NS_PER_S,
                below);
    }
    begin_sample(to, name, "_bucket");
    fprintf(to->out, ",kind=\"%s\",le=\"+Inf\"} %" PRIu64 "\n", kind, count);
    begin_sample(to, name, "_sum");
    fprintf(to->out, ",kind=\"%s\"} %.9f\n", kind, (double)latency.sum_ns / NS_PER_S);
    begin_sample(to, name, "_count");
    fprintf(to->out, ",kind=\"%s\"} %" PRIu64 "\n", kind, count);
}

void stats_print_prometheus(FILE *out, const struct snapshot *snapshot)
{
    struct exposition to = {out, snapshot, NULL};
    put_info(&to);
    for (size_t i = 0; i < ARRAY_COUNT(METRICS); i++)
        put_metric(&to, &METRICS[i]);
    for (size_t i = 0; i < ARRAY_COUNT(CLASS_METRICS); i++)
        put_class_metric(&to, &CLASS_METRICS[i]);
    for (size_t i = 0; snapshot->latencies && i < LATENCY_KINDS; i++)
        put_histogram(&to, latency_kinds[i].key);
}
