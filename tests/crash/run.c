#include "run.h"

#include "device/fault.h"
#include "device/memory.h"
#include "fs/internal.h"
#include "inspect.h"
#include "workload.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The chance of a cut before a device write, before a flush, and between two steps. */
#define CUT_AT_WRITE 0.02
#define CUT_AT_FLUSH 0.2
#define CUT_AT_REST 0.05

/* Checkpoints, unmounts and recoveries are few, so their chances are raised. */
#define RARE_PHASE_FACTOR 4

bool run_expect(struct run *run, int64_t result, const char *call)
{
    if (result < 0 && !run->failure)
        run->failure = error_set(run->error, (int)result, "%s: %s", call, error_name((int)result));
    return result >= 0;
}

bool run_allow_full(struct run *run, int64_t result, const char *call)
{
    if (result != -ENOSPC)
        return run_expect(run, result, call);
    run_trace(run, "no space");
    run->tally->refusals++;
    return false;
}

void run_trace(struct run *run, const char *format, ...)
{
    if (!run->options.trace)
        return;
    char text[200];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    printf("%u: %s\n", run->model->step, text);
}

static enum phase present_phase(const struct run *run)
{
    return run->phase == PHASE_WORK && run->wrote_database ? PHASE_CHECKPOINT : run->phase;
}

static struct device *after_cut(struct run *run, struct device *faulty, struct device *memory)
{
    struct device *copy = NULL;
    if (faulty && run_expect(run, memory_device_clone(memory, 0, &copy), "clone"))
        run_expect(run, fault_settle(faulty, random_next(&run->cut_random), copy), "cut");
    return copy;
}

static void maybe_cut(struct run *run, double chance)
{
    if (random_unit(&run->cut_random) >= chance || run->cut_count == RUN_CUTS_IN_STEP)
        return;
    struct device **copies = run->cuts[run->cut_count++];
    copies[SIDE_FAST] = after_cut(run, run->image.device, run->image.memory);
    copies[SIDE_SLOW] = after_cut(run, run->image.slow, run->image.slow_memory);
    run_trace(run, "  cut %u", run->cut_count);
    run->tally->cuts_in[present_phase(run)]++;
}

static bool in_region(struct region region, uint64_t offset)
{
    return offset / BLOCK_BYTES >= region.start && offset / BLOCK_BYTES < region_end(region);
}

static void note_write(struct run *run, const struct fault_event *event)
{
    bool log = in_region(run->image.super.log, event->offset);
    bool database = in_region(run->image.super.database[0], event->offset);
    run_trace(run, "  write %s %" PRIu64 "+%zu", log ? "log" : (database ? "database" : "data"),
              event->offset, event->length);
    run->tally->checkpoints += database && !run->wrote_database && run->phase == PHASE_WORK;
    run->wrote_log |= log;
    run->wrote_database |= database;
}

/* Returns false to have the device ignore the flush. */
static bool note_flush(struct run *run)
{
    run_trace(run, "  flush");
    enum sabotage role = run->wrote_log ? SABOTAGE_COMMIT : SABOTAGE_BEFORE_COMMIT;
    bool ignored =
        run->phase == PHASE_WORK && !run->wrote_database && role == run->options.sabotage;
    run->wrote_log = run->wrote_database = false;
    return !ignored;
}

/* False for an event that the sweep leaves alone. */
static bool cut_before(struct run *run, const struct fault_event *event)
{
    if (!run->watching || event->op == FAULT_READ)
        return false;
    double chance = event->op == FAULT_FLUSH ? CUT_AT_FLUSH : CUT_AT_WRITE;
    bool common = present_phase(run) == PHASE_WORK || present_phase(run) == PHASE_MOVE;
    maybe_cut(run, common ? chance : RARE_PHASE_FACTOR * chance);
    return true;
}

static bool watch_slow(void *context, const struct fault_event *event)
{
    struct run *run = context;
    if (!cut_before(run, event))
        return true;
    run_trace(run, "  slow %s %" PRIu64 "+%zu", event->op == FAULT_FLUSH ? "flush" : "write",
              event->offset, event->length);
    return run->options.sabotage != SABOTAGE_SLOW || run->phase == PHASE_RECOVERY || !run->fs;
}

static bool watch(void *context, const struct fault_event *event)
{
    struct run *run = context;
    if (!cut_before(run, event))
        return true;
    if (event->op == FAULT_FLUSH)
        return note_flush(run);
    note_write(run, event);
    return true;
}

void run_judge(struct run *run)
{
    for (unsigned i = 0; i < run->cut_count; i++) {
        if (!run->failure) {
            run->tally->cuts++;
            run->failure = inspect_image(run->cuts[i][SIDE_FAST], run->cuts[i][SIDE_SLOW],
                                         run->model, run->error);
            run_trace(run, "  cut %u %s", i + 1, run->failure ? "fails" : "passes");
        }
        device_close(run->cuts[i][SIDE_FAST]);
        device_close(run->cuts[i][SIDE_SLOW]);
    }
    run->cut_count = 0;
    /* An ignored flush that no commit followed was fdatasync's, which is not the one on trial. */
    if (run->options.sabotage == SABOTAGE_BEFORE_COMMIT) {
        run->watching = false;
        run_expect(run, device_flush(run->image.device), "flush");
        run->watching = true;
    }
}

static int stop(struct run *run)
{
    int result = run->fs ? fs_stop(run->fs) : 0;
    run->fs = NULL;
    memset(run->references, 0, sizeof(run->references));
    memset(run->open, 0, sizeof(run->open));
    return result;
}

static void start(struct run *run, enum phase phase)
{
    static const enum placement_kind placements[] = {PLACEMENT_HISTORY, PLACEMENT_ADAPTIVE,
                                                     PLACEMENT_OFF};
    struct fs_config config = image_config;
    config.slow = run->image.slow;
    config.tier.placement = placements[run->options.seed % ARRAY_COUNT(placements)];
    run->phase = phase;
    if (!run->failure)
        run->failure = fs_start(run->image.device, &config, &run->fs, run->error);
    run->phase = PHASE_WORK;
}

void run_move(struct run *run)
{
    struct tier_stats before, after;
    tier_stats(run->fs->tier, &before);
    run->phase = PHASE_MOVE;
    tier_step(run->fs->tier, run->clock += 10 * NS_PER_S);
    run->phase = PHASE_WORK;
    tier_stats(run->fs->tier, &after);
    run->tally->promoted += after.promoted - before.promoted;
    run->tally->demoted += after.demoted - before.demoted;
    run->tally->copied += after.copied - before.copied;
}

void run_remount(struct run *run)
{
    run->phase = PHASE_UNMOUNT;
    run_expect(run, stop(run), "unmount");
    run_judge(run);
    model_acknowledge_all(run->model);
    start(run, PHASE_WORK);
}

static void fail_devices(struct run *run, const struct fault_rule *rule)
{
    fault_fail(run->image.device, rule);
    if (run->image.slow)
        fault_fail(run->image.slow, rule);
}

/* Frees the filesystem while the device takes nothing from it, and mutes its complaints. */
static void kill_fs(struct run *run)
{
    int saved = dup(STDERR_FILENO);
    int null = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(null, STDERR_FILENO);
    close(null);
    run->watching = false;
    fail_devices(run, &(struct fault_rule){.ops = FAULT_WRITE | FAULT_FLUSH});
    stop(run);
    fail_devices(run, NULL);
    run->watching = true;
    dup2(saved, STDERR_FILENO);
    close(saved);
}

void run_crash(struct run *run, bool power_cut)
{
    kill_fs(run);
    if (power_cut)
        run_expect(run, fault_restore(run->image.device, random_next(&run->random)), "cut");
    if (power_cut && run->image.slow)
        run_expect(run, fault_restore(run->image.slow, random_next(&run->random)), "cut");
    start(run, PHASE_RECOVERY);
    /* What a killed process left with the device becomes durable only now. */
    if (!run->failure && !power_cut)
        run_expect(run, fs_sync(run->fs), "sync");
    run_judge(run);
    if (!run->failure)
        run->failure = inspect_fs(run->fs, run->model, true, run->error);
    for (unsigned node = MODEL_ROOT + 1; node < MODEL_NODES && !run->failure; node++) {
        /* The inspection has looked up every name. */
        for (unsigned i = 0; i < MODEL_NODES * MODEL_NAMES; i++)
            run->references[node] +=
                model_tree(run->model)->nodes[i / MODEL_NAMES].children[i % MODEL_NAMES] == node;
    }
}

static int make_image(struct run *run)
{
    uint64_t seed = run->options.seed;
    struct format_options format = {.size = seed % 3 ? FORMAT_IMAGE_MIN : 2 * FORMAT_IMAGE_MIN};
    return image_create(run->options.tiered ? &image_tiered : &format, seed % 4 ? 512 : BLOCK_BYTES,
                        &run->image, run->error);
}

static void sweep(struct run *run)
{
    fault_watch(run->image.device, watch, run);
    if (run->image.slow)
        fault_watch(run->image.slow, watch_slow, run);
    run->watching = true;
    start(run, PHASE_WORK);
    while (!run->failure && run->model->step < MODEL_STEPS) {
        model_begin_step(run->model);
        workload_step(run);
        maybe_cut(run, CUT_AT_REST);
        run_judge(run);
    }
    run->watching = false;
    run_expect(run, stop(run), "unmount");
    model_acknowledge_all(run->model);
    if (!run->failure)
        run->failure =
            inspect_image(run->image.memory, run->image.slow_memory, run->model, run->error);
    image_destroy(&run->image);
}

int run_seed(const struct run_options *options, struct tally *tally, struct error *error)
{
    struct run run = {
        .options = *options,
        .tally = tally,
        .error = error,
        .random = {hash_pair(options->seed, 1)},
        .cut_random = {hash_pair(options->seed, 2)},
        .model = model_create(),
    };
    run.failure = make_image(&run);
    if (!run.failure)
        sweep(&run);
    tally->runs++;
    if (run.failure) {
        char where[64];
        (void)snprintf(where, sizeof(where), "seed %" PRIu64 ", step %u", options->seed,
                       run.model->step);
        error_prefix(error, where);
    }
    model_destroy(run.model);
    return run.failure;
}
