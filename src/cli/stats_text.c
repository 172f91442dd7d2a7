/*
 * The statistics for a person. The same lines show totals, or in a live view rates.
 * Scripts pick lines by their titles: add lines, and leave the old ones as they are.
 */
#include "base/size.h"
#include "cli/stats.h"

#include <inttypes.h>
#include <string.h>

struct view {
    FILE *out;
    const struct snapshot *now, *before;
    double seconds; /* between the two */
};

/* Each function that returns one is used as f().text within one expression. */
struct word {
    char text[48];
};

static struct word key_in(const char *group, const char *name)
{
    struct word key;
    snprintf(key.text, sizeof(key.text), "%s.%s", group, name);
    return key;
}

static bool has(const struct view *view, const char *key)
{
    return stats_json_value(view->now->stats, key) != NULL;
}

static uint64_t level(const struct view *view, const char *key)
{
    return stats_json_count(view->now->stats, key);
}

static struct size_text size(const struct view *view, const char *key)
{
    return size_format(level(view, key));
}

static uint64_t change(const struct view *view, const char *key)
{
    return level(view, key) - (view->before ? stats_json_count(view->before->stats, key) : 0);
}

/* "12 hits", or "1.5 hits/s". */
static struct word events(const struct view *view, uint64_t count, const char *noun)
{
    struct word word;
    double rate = view->before ? (double)count / view->seconds : 0;
    if (view->before)
        snprintf(word.text, sizeof(word.text), "%.*f%s/s", count && rate < 10, rate, noun);
    else
        snprintf(word.text, sizeof(word.text), "%" PRIu64 "%s", count, noun);
    return word;
}

static struct word counted(const struct view *view, const char *key, const char *noun)
{
    return events(view, change(view, key), noun);
}

static struct word moved(const struct view *view, const char *key)
{
    struct word word;
    uint64_t bytes = change(view, key);
    snprintf(word.text, sizeof(word.text), "%s%s",
             size_format(view->before ? (uint64_t)((double)bytes / view->seconds) : bytes).text,
             view->before ? "/s" : "");
    return word;
}

/* Never rounded to all or nothing. */
static struct word percent(uint64_t part, uint64_t whole)
{
    struct word word;
    uint64_t tenths = whole ? (uint64_t)(1000.0 * (double)part / (double)whole + 0.5) : 0;
    tenths = clamp_u64(tenths, part > 0, 1000 - (part < whole));
    snprintf(word.text, sizeof(word.text), "%.1f%%", (double)tenths / 10);
    return word;
}

static struct word duration(double seconds)
{
    static const struct {
        double seconds, below;
        const char *name;
    } units[] = {{1e-9, 999.5, "ns"}, {1e-6, 999.5, "us"}, {1e-3, 999.5, "ms"}, {1, 120, "s"},
                 {60, 120, "min"},    {3600, 48, "h"},     {86400, 0, "days"}};
    size_t i = 0;
    while (i + 1 < ARRAY_COUNT(units) && seconds / units[i].seconds >= units[i].below)
        i++;
    struct word word;
    double value = seconds / units[i].seconds;
    snprintf(word.text, sizeof(word.text), "%.*f %s", i && value < 9.95, value, units[i].name);
    return word;
}

static void begin_line(const struct view *view, const char *title)
{
    fprintf(view->out, "%-13s", title);
}

/* A path may hold a newline or a terminal escape. */
static void show_path(const struct view *view, const char *title, const char *path)
{
    struct error plain;
    error_format(&plain, "%s", path);
    begin_line(view, title);
    fputs(plain.text, view->out);
}

static void show_heading(const struct view *view)
{
    show_path(view, "image", view->now->mount.image);
    fprintf(view->out, ", %s of %s used%s\n",
            size_format(level(view, "tier.fast.used") + level(view, "tier.slow.used")).text,
            size_format(level(view, "tier.fast.size") + level(view, "tier.slow.size")).text,
            json_is_true(stats_json_value(view->now->stats, "read_only")) ? ", read-only" : "");
    show_path(view, "mount", view->now->mount.directory);
    const json_t *uptime = stats_json_value(view->now->stats, "daemon.uptime_seconds");
    if (uptime)
        fprintf(view->out, ", up %s", duration(json_number_value(uptime)).text);
    if (view->before)
        fprintf(view->out, "; rates over the last %s", duration(view->seconds).text);
    fputc('\n', view->out);
}

static void show_cache(const struct view *view, const char *title, const char *name)
{
    uint64_t hits = change(view, key_in(name, "hits").text);
    uint64_t misses = change(view, key_in(name, "misses").text);
    begin_line(view, title);
    fprintf(view->out, "%s, %s", events(view, hits, " hits").text,
            events(view, misses, " misses").text);
    if (hits + misses)
        fprintf(view->out, " (%s hit)", percent(hits, hits + misses).text);
    fprintf(view->out, ", holding %s\n", size(view, key_in(name, "bytes").text).text);
}

static void show_requests(const struct view *view)
{
    uint64_t hits = change(view, "fine.hits") + change(view, "page.hits");
    uint64_t reads = hits + change(view, "fine.misses") + change(view, "page.misses");
    begin_line(view, "reads");
    fputs(events(view, reads, "").text, view->out);
    if (has(view, "read.bytes"))
        fprintf(view->out, ", asking for %s", moved(view, "read.bytes").text);
    if (reads)
        fprintf(view->out, "; hit ratio %s", percent(hits, reads).text);
    fputc('\n', view->out);
    show_cache(view, "fine cache", "fine");
    show_cache(view, "page cache", "page");
    begin_line(view, "in-process");
    fprintf(view->out, "%s, %" PRIu64 " clients attached\n",
            counted(view, "client.reads", " reads").text, level(view, "client.sessions"));
    if (!has(view, "write"))
        return;
    begin_line(view, "writes");
    fprintf(view->out, "%s, of %s\n", counted(view, "write.requests", "").text,
            moved(view, "write.bytes").text);
}

static void show_device(const struct view *view)
{
    begin_line(view, "device");
    fprintf(
        view->out, "%s in %s, %s written; %s, %s, %" PRIu64 "-byte sectors\n",
        moved(view, "device.read_bytes").text, counted(view, "device.reads", " reads").text,
        moved(view, "device.write_bytes").text, stats_json_text(view->now->stats, "device.engine"),
        json_is_true(stats_json_value(view->now->stats, "device.direct")) ? "O_DIRECT" : "buffered",
        level(view, "device.sector"));
    uint64_t asked = change(view, "read.bytes");
    if (!asked)
        return;
    uint64_t fetched = change(view, "tier.fast.read_bytes") + change(view, "tier.slow.read_bytes");
    double ratio = (double)fetched / (double)asked;
    begin_line(view, "traffic");
    fprintf(view->out, "%.*f device bytes read per byte asked for\n",
            fetched && ratio < 0.1 ? 4 : 2, ratio);
}

static void show_policy(const struct view *view)
{
    begin_line(view, "policy");
    fputs(stats_json_text(view->now->stats, "policy.name"), view->out);
    if (level(view, "policy.threshold"))
        fprintf(view->out, ", threshold %" PRIu64, level(view, "policy.threshold"));
    else
        fputs(", no threshold", view->out);
    if (level(view, "policy.models"))
        fprintf(view->out, ", %" PRIu64 " models trained", level(view, "policy.models"));
    fputc('\n', view->out);
}

static void show_tier(const struct view *view, const char *title, const char *tier)
{
    begin_line(view, title);
    fprintf(view->out, "%s of %s used, %s read", size(view, key_in(tier, "used").text).text,
            size(view, key_in(tier, "size").text).text,
            moved(view, key_in(tier, "read_bytes").text).text);
    if (has(view, key_in(tier, "write_bytes").text))
        fprintf(view->out, ", %s written", moved(view, key_in(tier, "write_bytes").text).text);
    fputc('\n', view->out);
}

static void show_tiers(const struct view *view)
{
    show_tier(view, "fast tier", "tier.fast");
    if (!level(view, "tier.slow.size")) {
        begin_line(view, "slow tier");
        fputs("none\n", view->out);
        return;
    }
    show_tier(view, "slow tier", "tier.slow");
    begin_line(view, "placement");
    const char *placement = stats_json_text(view->now->stats, "tier.placement");
    const char *predictor = stats_json_text(view->now->stats, "tier.predictor");
    fputs(placement, view->out);
    if (*predictor && strcmp(predictor, placement) != 0)
        fprintf(view->out, ", following %s", predictor);
    fprintf(view->out, "; epoch %" PRIu64 ", chunks of %s\n", level(view, "tier.epochs"),
            size(view, "tier.chunk_size").text);
    begin_line(view, "migration");
    fprintf(view->out, "%s up, %s down; %s on both tiers\n",
            moved(view, "tier.promoted_bytes").text, moved(view, "tier.demoted_bytes").text,
            size(view, "tier.linked_bytes").text);
}

static void show_warming(const struct view *view)
{
    uint64_t total = level(view, "warm.total_bytes");
    if (total) {
        begin_line(view, "warm restart");
        fprintf(view->out, "%s of %s done\n", percent(level(view, "warm.done_bytes"), total).text,
                size_format(total).text);
    }
    if (level(view, "hint.pending_bytes") || level(view, "hint.wanted_bytes") ||
        level(view, "hint.kept_bytes")) {
        begin_line(view, "hints");
        fprintf(view->out, "%s on its way, %s awaiting use, %s kept from write-back\n",
                size(view, "hint.pending_bytes").text, size(view, "hint.wanted_bytes").text,
                size(view, "hint.kept_bytes").text);
    }
}

static void interval_latency(const struct view *view, const char *key, struct latency *latency)
{
    snapshot_latency(view->now, key, latency);
    if (!view->before)
        return;
    struct latency earlier;
    snapshot_latency(view->before, key, &earlier);
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        latency->counts[i] -= earlier.counts[i];
}

static void show_latencies(const struct view *view)
{
    static const double shares[] = {0.5, 0.9, 0.99, 0.999};
    if (!view->now->latencies)
        return;
    fprintf(view->out, "\n%-22s%10s%10s%10s%10s\n", "latency, sampled", "p50", "p90", "p99",
            "p99.9");
    for (size_t kind = 0; kind < LATENCY_KINDS; kind++) {
        struct latency latency;
        interval_latency(view, latency_kinds[kind].key, &latency);
        fprintf(view->out, "  %-20s", latency_kinds[kind].title);
        for (size_t i = 0; i < ARRAY_COUNT(shares); i++)
            fprintf(view->out, "%10s",
                    latency_count(&latency) ? duration(latency_quantile(&latency, shares[i])).text
                                            : "-");
        fputc('\n', view->out);
    }
}

static void show_memory(const struct view *view)
{
    FILE *out = view->out;
    fputc('\n', out);
    begin_line(view, "memory");
    fprintf(out, "%s of %s: fine %s, pages %s (%s dirty)\n", size(view, "memory.used").text,
            size(view, "memory.budget").text, size(view, "memory.fine").text,
            size(view, "memory.page").text, size(view, "page.dirty_bytes").text);
    if (has(view, "memory.tables"))
        fprintf(out, "  %-20s%10s\n", "index and tables", size(view, "memory.tables").text);
    const json_t *classes = stats_json_value(view->now->stats, "memory.classes");
    for (size_t i = 0; i < json_array_size(classes); i++) {
        const json_t *cls = json_array_get(classes, i);
        fprintf(out, "  slab class %4" PRIu64 " B   %10s  %" PRIu64 " items, %s full\n",
                stats_json_count(cls, "item_size"),
                size_format(stats_json_count(cls, "memory")).text, stats_json_count(cls, "items"),
                percent(stats_json_count(cls, "items"), stats_json_count(cls, "slots")).text);
    }
}

void stats_print_text(FILE *out, const struct snapshot *now, const struct snapshot *before)
{
    struct view view = {out, now, before,
                        before ? (double)(now->taken - before->taken) / NS_PER_S : 0};
    show_heading(&view);
    show_requests(&view);
    show_device(&view);
    show_tiers(&view);
    show_policy(&view);
    show_warming(&view);
    show_latencies(&view);
    show_memory(&view);
}
