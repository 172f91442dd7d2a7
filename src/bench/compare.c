/*
 * Each copy of the files sees one endless stream of requests, and a reader's turn is a stretch of
 * it. So no reader gets requests that another has just brought into the cache that they share.
 */
#include "bench/compare.h"

#include "base/clock.h"

#include <math.h>
#include <string.h>

#define TURN_SECONDS 2.0
#define WARM_SECONDS 30.0
#define NO_LIMIT UINT64_MAX

enum {
    ITEM_OVERHEAD = 32,
    LEAST_WINDOW = 8192,
    LEAST_WINDOWS = 4,
    LEAD_IN = 4096,
};

struct comparison {
    struct rig *rig;
    struct report_row *rows[READER_COUNT];
    bool cut_short[READER_COUNT];
};

static uint64_t to_ns(double seconds, double otherwise)
{
    return (uint64_t)((seconds > 0 ? seconds : otherwise) * 1e9) + 1;
}

static const char *cache_name(enum place place)
{
    return place == PLACE_DIRECT ? "page-lru" : place == PLACE_GRAINFS ? "grainfs" : "the host";
}

/* Admission may want several passes, and until then the misses are level too: hence the minimum. */
bool compare_is_steady(unsigned windows, double previous, double latest)
{
    return windows >= LEAST_WINDOWS && (latest < 1e-5 || latest > 0.98 * previous);
}

/* A window is half of what the cache holds, or a third of all so far, so a slow fall shows too. */
static int warm_until_steady(struct rig *rig, enum place place, struct error *error)
{
    uint64_t item = place == PLACE_DIRECT ? BLOCK_BYTES : rig->workload->smallest + ITEM_OVERHEAD;
    uint64_t least = max_u64(rig->site->stats.cache_size / item / 2, LEAST_WINDOW);
    uint64_t limit_ns = to_ns(rig->options->warm_seconds, WARM_SECONDS);
    struct tally tally = {0};
    double previous = 1;
    for (unsigned windows = 1; tally.ns < limit_ns; windows++) {
        progress_label(rig->progress, "warming %s (%.2f%% misses)", cache_name(place),
                       100 * previous);
        struct counters before, after, change = {0};
        int rc = rig_counters(rig, place, &before, error);
        if (!rc)
            rc = rig_play(rig, rig_quickest(place), max_u64(least, tally.calls / 3),
                          limit_ns - tally.ns, &tally, NULL, error);
        if (!rc)
            rc = rig_counters(rig, place, &after, error);
        if (rc)
            return rc;
        counters_add_change(&change, &before, &after);
        double latest = (double)change.misses / fmax((double)(change.hits + change.misses), 1);
        if (tally.ns < limit_ns && compare_is_steady(windows, previous, latest))
            return 0;
        previous = latest;
    }
    report_note(rig->report, "The hit ratio of %s was not yet steady after %.3g s; raise --warm.",
                cache_name(place), (double)limit_ns / 1e9);
    return 0;
}

/* Plays a trace on, untimed, until the next request is its `index`th. */
static int advance(struct rig *rig, enum place place, uint64_t index, struct error *error)
{
    uint64_t period = rig->workload->period;
    uint64_t count = (index + period - copy_position(&rig->copies[place]) % period) % period;
    struct tally tally = {0};
    progress_label(rig->progress, "playing the trace on for %s", cache_name(place));
    return rig_play(rig, rig_quickest(place), count, NO_LIMIT, &tally, NULL, error);
}

static int warm(struct rig *rig, enum place place, struct error *error)
{
    if (place != PLACE_DIRECT && place != PLACE_GRAINFS)
        return 0;
    if (!rig->workload->period)
        return warm_until_steady(rig, place, error);
    struct tally tally = {0};
    progress_label(rig->progress, "warming %s", cache_name(place));
    return rig_play(rig, rig_quickest(place), rig->workload->period, NO_LIMIT, &tally, NULL, error);
}

/* Write-back that a turn leaves behind is part of its cost, except with unlimited memory. */
static int settle(struct rig *rig, enum place place, struct tally *tally, struct error *error)
{
    if (!rig->workload->writes)
        return 0;
    uint64_t start = clock_ns(), cpu_start = clock_thread_ns();
    int rc = rig_flush(rig, place, error);
    if (place != PLACE_CACHED && tally->calls) {
        double timed_share = (double)tally->timed_calls / (double)tally->calls;
        tally->ns += (uint64_t)((double)(clock_ns() - start) * timed_share);
        tally->cpu_ns += (uint64_t)((double)(clock_thread_ns() - cpu_start) * timed_share);
    }
    return rc;
}

static uint64_t turn_limit(const struct rig *rig, enum reader_id id)
{
    bool in_process = id == READER_SHIM || id == READER_PREAD || id == READER_GATHER;
    if (rig->workload->period && in_process && rig->options->seconds <= 0)
        return NO_LIMIT;
    return to_ns(rig->options->seconds, TURN_SECONDS);
}

static int take_turn(struct comparison *comparison, enum reader_id id, uint64_t count,
                     struct error *error)
{
    struct rig *rig = comparison->rig;
    struct report_row *row = comparison->rows[id];
    enum place place = READER_KINDS[id].place;
    progress_label(rig->progress, "%s, round %u of %u", row->name, row->rounds + 1,
                   rig->options->rounds);
    struct counters before, after;
    struct tally tally = {0};
    int rc = rig_flush(rig, place, error);
    if (!rc)
        rc = rig_counters(rig, place, &before, error);
    if (!rc)
        rc = rig_play(rig, id, count, turn_limit(rig, id), &tally, &row->latency, error);
    if (!rc)
        rc = settle(rig, place, &tally, error);
    if (!rc)
        rc = rig_counters(rig, place, &after, error);
    if (rc)
        return rc;
    counters_add_change(&row->counters, &before, &after);
    report_add_round(row, &tally);
    comparison->cut_short[id] |= tally.calls < count;
    return 0;
}

/*
 * The rounds of a replay are parts of the trace, which plays in a loop. Each pass moves the parts
 * on by one reader, so after as many passes as there are readers, each has had every part.
 */
static int replay_turn(struct comparison *comparison, const enum reader_id *ids, unsigned count,
                       unsigned turn, struct error *error)
{
    struct rig *rig = comparison->rig;
    unsigned parts = rig->options->rounds, pass = turn / parts, part = turn % parts;
    enum reader_id id = ids[(pass + part) % count];
    uint64_t period = rig->workload->period;
    uint64_t first = period * part / parts, end = period * (part + 1) / parts;
    int rc = advance(rig, READER_KINDS[id].place, first, error);
    return rc ? rc : take_turn(comparison, id, end - first, error);
}

/* The lead-in lets a reader attach and fault its mappings in before the clock runs. */
static int random_turn(struct comparison *comparison, enum reader_id id, struct error *error)
{
    struct rig *rig = comparison->rig;
    uint64_t count = rig->options->reads ? rig->options->reads : rig->workload->reads;
    struct tally lead_in = {0};
    int rc = 0;
    if (!comparison->rows[id]->rounds)
        rc = rig_play(rig, id, max_u64(count / 8, min_u64(count, LEAD_IN)),
                      turn_limit(rig, id) / 8 + 1, &lead_in, NULL, error);
    return rc ? rc : take_turn(comparison, id, count, error);
}

static int run_round(struct comparison *comparison, enum place place, unsigned round,
                     struct error *error)
{
    enum reader_id ids[READER_COUNT];
    unsigned count = 0;
    for (enum reader_id id = 0; id < READER_COUNT; id++)
        if (comparison->rows[id] && READER_KINDS[id].place == place)
            ids[count++] = id;
    int rc = 0;
    for (unsigned i = 0; !rc && i < count; i++)
        rc = comparison->rig->workload->period
                 ? replay_turn(comparison, ids, count, round * count + i, error)
                 : random_turn(comparison, ids[(round + i) % count], error);
    return rc;
}

static struct report_row *add_row(struct rig *rig, const struct reader_kind *kind)
{
    struct counters probe;
    struct report_row *row = report_add_row(rig->report, kind->name);
    row->batch = kind->batched ? rig->stage.batch : 1;
    row->has_daemon = kind->place == PLACE_GRAINFS;
    row->knows_hits = row->has_daemon || kind->place == PLACE_DIRECT;
    row->knows_traffic =
        row->knows_hits || (kind->place == PLACE_CACHED && site_own_traffic(&probe));
    return row;
}

static void add_notes(const struct comparison *comparison)
{
    struct rig *rig = comparison->rig;
    char slow[128] = "";
    for (enum reader_id id = 0; id < READER_COUNT; id++) {
        struct report_row *row = comparison->rows[id];
        if (!row)
            continue;
        if (comparison->cut_short[id])
            snprintf(slow + strlen(slow), sizeof(slow) - strlen(slow), "%s%s", *slow ? ", " : "",
                     row->name);
        if (row->batch > 1)
            report_note(rig->report,
                        "A batched reader's percentiles are of whole batches of up to %u.",
                        row->batch);
        /* The kernel counts no hits, but each miss reads at least a page. */
        if (READER_KINDS[id].place == PLACE_CACHED && row->knows_traffic) {
            row->knows_hits = true;
            row->counters.misses =
                min_u64(row->counters.read_bytes / BLOCK_BYTES, row->tally.calls);
            row->counters.hits = row->tally.calls - row->counters.misses;
        }
        if (id >= READER_SHIM && row->counters.hits && !row->counters.client_reads)
            report_note(rig->report,
                        "%s served nothing in-process: its reads went through the mount.",
                        row->name);
    }
    if (*slow)
        report_note(rig->report,
                    "Stopped after %.3g s a round (--seconds), and so did fewer ops: %s.",
                    (double)to_ns(rig->options->seconds, TURN_SECONDS) / 1e9, slow);
}

int compare_readers(struct rig *rig, struct error *error)
{
    struct comparison comparison = {.rig = rig};
    for (enum reader_id id = 0; id < READER_COUNT; id++)
        if (rig->chosen >> id & 1)
            comparison.rows[id] = add_row(rig, &READER_KINDS[id]);

    int rc = 0;
    for (enum place place = 0; !rc && place < PLACE_COUNT; place++)
        if (rig_uses(rig, place))
            rc = warm(rig, place, error);
    for (unsigned round = 0; round < rig->options->rounds; round++)
        for (enum place place = 0; !rc && place < PLACE_COUNT; place++)
            rc = run_round(&comparison, place, round, error);
    if (!rc)
        add_notes(&comparison);
    return rc;
}
