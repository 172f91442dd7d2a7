/* Growing images in memory: power cuts and errors at every step, and chains of random growths. */
#include "store/grow.h"

#include "base/random.h"
#include "device/fault.h"
#include "device/memory.h"
#include "fs/image.h"
#include "store/check.h"
#include "unit.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEVICE_BYTES GIB
#define FILE_BYTES (96 * KIB)
#define CUT_SEEDS 8

static struct error error;

#define assert_done(call)               \
    do {                                \
        if ((call) != 0)                \
            fail_msg("%s", error.text); \
    } while (0)

/* Devices that are larger than the filesystem on them. It has files from 0 up to `files`. */
struct pair {
    struct device *fast, *slow;
    unsigned files;
    bool thinned; /* the odd ones are deleted */
};

static struct pair pair_create(uint64_t size, uint64_t slow_size)
{
    struct pair pair = {0};
    assert_done(memory_device_create(DEVICE_BYTES, 512, &pair.fast));
    if (slow_size)
        assert_done(memory_device_create(DEVICE_BYTES, 512, &pair.slow));
    struct format_options options = {.size = size,
                                     .slow = pair.slow,
                                     .slow_size = slow_size,
                                     .chunk_size = slow_size ? SUPERBLOCK_CHUNK_MIN : 0};
    assert_done(format_device(pair.fast, &options, &error));
    return pair;
}

static struct pair pair_clone(const struct pair *pair)
{
    struct pair copy = *pair;
    assert_done(memory_device_clone(pair->fast, 0, &copy.fast));
    if (pair->slow)
        assert_done(memory_device_clone(pair->slow, 0, &copy.slow));
    return copy;
}

static void pair_close(const struct pair *pair)
{
    device_close(pair->fast);
    device_close(pair->slow);
}

static struct fs *start(const struct pair *pair)
{
    struct fs_config config = image_config;
    struct fs *fs = NULL;
    config.slow = pair->slow;
    assert_done(fs_start(pair->fast, &config, &fs, &error));
    return fs;
}

struct sample {
    char name[16];
    uint64_t words[FILE_BYTES / 8];
};

static const struct sample *sample(unsigned number)
{
    static struct sample made;
    snprintf(made.name, sizeof(made.name), "%u", number);
    for (size_t i = 0; i < ARRAY_COUNT(made.words); i++)
        made.words[i] = (uint64_t)number << 32 | i;
    return &made;
}

/* Adds files until there are `limit`, or no room. */
static void add_files(struct fs *fs, struct pair *pair, unsigned limit)
{
    for (; pair->files < limit; pair->files++) {
        const struct sample *next = sample(pair->files);
        struct fs_entry entry;
        struct fs_file *file;
        assert_done(fs_make(fs, FS_ROOT, next->name, &(struct fs_node){.mode = S_IFREG}, &entry));
        assert_done(fs_open(fs, entry.stat.st_ino, O_RDWR, &file));
        ssize_t written = fs_pwrite(fs, file, next->words, FILE_BYTES, 0);
        fs_close(fs, file);
        fs_forget(fs, entry.stat.st_ino, 1);
        if (written != FILE_BYTES) {
            assert_true(written > 0 || written == -ENOSPC);
            assert_done(fs_unlink(fs, FS_ROOT, next->name));
            break;
        }
    }
    assert_done(fs_sync(fs));
}

static void verify_files(struct fs *fs, const struct pair *pair)
{
    static uint8_t bytes[FILE_BYTES];
    for (unsigned number = 0; number < pair->files; number += 1 + pair->thinned) {
        const struct sample *expected = sample(number);
        struct fs_entry entry;
        struct fs_file *file;
        assert_done(fs_lookup(fs, FS_ROOT, expected->name, &entry));
        assert_done(fs_open(fs, entry.stat.st_ino, O_RDONLY, &file));
        assert_int_equal(fs_pread(fs, file, bytes, FILE_BYTES, 0), FILE_BYTES);
        assert_true(memcmp(bytes, expected->words, FILE_BYTES) == 0);
        fs_close(fs, file);
        fs_forget(fs, entry.stat.st_ino, 1);
    }
}

static void allow_unequal_superblocks(void *context, const struct check_finding *finding)
{
    (void)context;
    if (finding->kind != CHECK_SUPERBLOCK)
        fail_msg("fsck finds %s", finding->text);
}

/* Returns how many copies of the superblock are bad; any other finding fails the test. */
static uint64_t check(const struct pair *pair)
{
    struct check_options options = {.report = allow_unequal_superblocks, .slow = pair->slow};
    struct check_result result;
    assert_done(check_device(pair->fast, &options, &result, &error));
    return result.findings;
}

static int grow(const struct pair *pair, struct grow_options options, struct grow_result *result)
{
    options.slow = pair->slow;
    return grow_device(pair->fast, &options, result, &error);
}

static bool has_superblock(const struct pair *pair, const struct superblock *expected)
{
    struct superblock super;
    struct superblock_damage damage;
    uint8_t blocks[2][BLOCK_BYTES];
    assert_done(superblock_read(pair->fast, &super, &damage, &error));
    superblock_encode(&super, blocks[0]);
    superblock_encode(expected, blocks[1]);
    return memcmp(blocks[0], blocks[1], BLOCK_BYTES) == 0;
}

/* Every block that is said to be free must take data, and harm nothing. */
static void fill_and_verify(struct pair *pair)
{
    struct fs *fs = start(pair);
    struct statvfs usage;
    fs_statfs(fs, &usage);
    unsigned expected = pair->files + (unsigned)(usage.f_bavail * usage.f_frsize / FILE_BYTES);
    add_files(fs, pair, UINT32_MAX);
    assert_in_range(pair->files, expected - 1, expected);
    assert_done(fs_stop(fs));
    fs = start(pair);
    verify_files(fs, pair);
    assert_done(fs_stop(fs));
    assert_int_equal(check(pair), 0);
}

static const struct scenario {
    uint64_t size, slow_size;
    struct grow_options options;
    bool thinned, crashed, log_moves;
    unsigned earlier; /* growths; after 16, the superblock changes in two sectors and can tear */
} SCENARIOS[] = {
    {4 * MIB, 0, {.size = 9 * MIB}, false, false, false, 16},
    {4 * MIB, 0, {.size = 5 * MIB}, true, true, false, 0},
    {4 * MIB, 0, {.size = 24 * MIB}, false, true, true, 0},
    {4 * MIB, 0, {.size = 8 * MIB, .meta_size = 2 * MIB}, true, false, true, 0},
    {6 * MIB, 0, {.meta_size = 950 * KIB}, true, true, false, 0},
    {4 * MIB, 2 * MIB, {.size = 16 * MIB, .slow_size = 3 * MIB}, false, true, true, 0},
    {4 * MIB, 2 * MIB, {.slow_size = 6 * MIB}, true, false, false, 0},
};

/* A full image, or with `thinned` one whose free space is in pieces. */
static struct pair prepare(const struct scenario *scenario)
{
    struct pair pair = pair_create(scenario->size, scenario->slow_size);
    struct grow_result result;
    for (uint64_t i = 1; i <= scenario->earlier; i++)
        assert_done(
            grow(&pair, (struct grow_options){.size = scenario->size + i * 256 * KIB}, &result));
    struct fs *fs = start(&pair);
    add_files(fs, &pair, UINT32_MAX);
    pair.thinned = scenario->thinned;
    for (unsigned number = 1; pair.thinned && number < pair.files; number += 2)
        assert_done(fs_unlink(fs, FS_ROOT, sample(number)->name));
    assert_done(fs_sync(fs));
    struct pair crashed = pair_clone(&pair);
    assert_done(fs_stop(fs));
    pair_close(scenario->crashed ? &pair : &crashed);
    return scenario->crashed ? crashed : pair;
}

struct sweep {
    const struct scenario *scenario;
    struct grow_result expected;
    struct pair durable;
    struct device *layer;
    bool unflushed;
    unsigned outcomes[2]; /* as it was, and grown */
};

/* Takes the pair. It must be whole with no repair, and a second attempt must finish the job. */
static void judge(struct sweep *sweep, struct pair pair)
{
    bool grown = has_superblock(&pair, &sweep->expected.after);
    assert_true(grown || has_superblock(&pair, &sweep->expected.before));
    sweep->outcomes[grown]++;
    assert_in_range(check(&pair), 0, 1);

    struct pair mounted = pair_clone(&pair);
    struct fs *fs = start(&mounted);
    verify_files(fs, &mounted);
    assert_done(fs_stop(fs));
    check(&mounted);
    pair_close(&mounted);

    struct grow_result result;
    assert_done(grow(&pair, sweep->scenario->options, &result));
    assert_int_equal(result.grown, !grown);
    assert_true(has_superblock(&pair, &sweep->expected.after));
    assert_int_equal(check(&pair), 0);
    pair_close(&pair);
}

/* What a cut before a flush may leave includes all that an earlier cut could. */
static bool cut_before_flush(void *context, const struct fault_event *event)
{
    struct sweep *sweep = context;
    /* Too few cuts tear both copies for chance to find a missing flush between them. */
    if (event->op == FAULT_WRITE && event->offset < SUPERBLOCK_END * BLOCK_BYTES)
        assert_false(sweep->unflushed);
    if (event->op != FAULT_READ)
        sweep->unflushed = event->op == FAULT_WRITE;
    for (unsigned i = 0; event->op == FAULT_FLUSH && i < image_effort(CUT_SEEDS); i++) {
        struct pair cut = pair_clone(&sweep->durable);
        assert_done(fault_settle(sweep->layer, sweep->outcomes[0] + sweep->outcomes[1], cut.fast));
        judge(sweep, cut);
    }
    return true;
}

/* Returns a copy of the pair, with the fault layer over its image. */
static struct pair begin_attempt(struct sweep *sweep, const struct pair *pair)
{
    sweep->durable = pair_clone(pair);
    struct pair layered = sweep->durable;
    assert_done(fault_create(sweep->durable.fast, &layered.fast));
    sweep->layer = layered.fast;
    return layered;
}

static void sweep_scenario(const struct scenario *scenario)
{
    struct pair pair = prepare(scenario), grown = pair_clone(&pair);
    struct sweep sweep = {.scenario = scenario};
    assert_done(grow(&grown, scenario->options, &sweep.expected));
    const struct superblock *before = &sweep.expected.before, *after = &sweep.expected.after;
    assert_int_equal(after->log.start != before->log.start + 1, scenario->log_moves);
    assert_int_equal(superblock_database_pages(after) > superblock_database_pages(before),
                     scenario->options.size || scenario->options.meta_size);
    fill_and_verify(&grown);
    pair_close(&grown);

    struct grow_result result;
    struct pair layered = begin_attempt(&sweep, &pair);
    fault_watch(sweep.layer, cut_before_flush, &sweep);
    assert_done(grow(&layered, scenario->options, &result));
    assert_true(sweep.outcomes[false] > 0 && sweep.outcomes[true] > 0);
    assert_true(!layered.slow || layered.slow->counters.writes == 0);
    assert_true(has_superblock(&sweep.durable, after));
    pair_close(&layered);

    for (uint64_t nth = 0, failed = true; failed; nth++) {
        layered = begin_attempt(&sweep, &pair);
        fault_fail(sweep.layer,
                   &(struct fault_rule){.ops = FAULT_WRITE | FAULT_FLUSH, .skip = nth, .count = 1});
        failed = grow(&layered, scenario->options, &result) != 0;
        assert_true(failed ? strstr(error.text, "cannot") != NULL : nth > 5);
        assert_done(fault_restore(sweep.layer, nth));
        judge(&sweep, pair_clone(&sweep.durable));
        pair_close(&layered);
    }
    print_message("%u outcomes as it was, %u grown\n", sweep.outcomes[0], sweep.outcomes[1]);
    pair_close(&pair);
}

static void a_cut_or_an_error_leaves_the_old_image_or_the_new(void **state)
{
    (void)state;
    for (size_t i = 0; i < ARRAY_COUNT(SCENARIOS); i++)
        sweep_scenario(&SCENARIOS[i]);
}

static void random_growths_keep_the_files(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < image_effort(12); seed++) {
        struct random random = {seed};
        struct pair pair = pair_create(4 * MIB, seed % 2 * MIB);
        struct grow_result result;
        assert_done(grow(&pair, (struct grow_options){.size = 4 * MIB}, &result));
        for (int step = 0; step < 8; step++) {
            const struct superblock was = result.after;
            struct fs *fs = start(&pair);
            add_files(fs, &pair, pair.files + (unsigned)random_below(&random, 20));
            assert_done(fs_stop(fs));
            uint64_t added = random_below(&random, UINT64_C(1) << (10 + random_below(&random, 14)));
            uint64_t meta = superblock_database_pages(&was) * BLOCK_BYTES + added / 4 + 70 * KIB;
            struct grow_options options = {.size = was.blocks * BLOCK_BYTES + added,
                                           .slow_size = was.slow_blocks * (BLOCK_BYTES + 1000),
                                           .meta_size = random_below(&random, 3) ? 0 : meta};
            int status = grow(&pair, options, &result);
            if (status == -ENOSPC) {
                /* The size that the refusal names must do. */
                assert_true(has_superblock(&pair, &was) && strstr(error.text, "at least"));
                options.size = strtoull(strrchr(error.text, ' '), NULL, 10) * MIB;
                status = grow(&pair, options, &result);
            }
            assert_done(status);
            assert_int_equal(result.after.blocks, options.size / BLOCK_BYTES);
            if (options.meta_size)
                assert_int_equal(superblock_database_pages(&result.after),
                                 div_up(meta, BLOCK_BYTES));
        }
        fill_and_verify(&pair);
        pair_close(&pair);
    }
}

static void data_room_grows_on_when_the_regions_are_used_up(void **state)
{
    (void)state;
    struct pair pair = pair_create(4 * MIB, 0);
    struct grow_result result;
    for (uint64_t step = 1; step <= SUPERBLOCK_REGIONS + 4; step++)
        assert_done(
            grow(&pair, (struct grow_options){.size = 4 * MIB + step * 256 * KIB}, &result));
    assert_int_equal(result.after.database_count, SUPERBLOCK_REGIONS - 1);
    assert_int_equal(grow(&pair, (struct grow_options){.meta_size = 2 * MIB}, &result), -ENOSPC);
    assert_non_null(strstr(error.text, "63 pieces"));
    fill_and_verify(&pair);
    pair_close(&pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cut_or_an_error_leaves_the_old_image_or_the_new),
        cmocka_unit_test(random_growths_keep_the_files),
        cmocka_unit_test(data_room_grows_on_when_the_regions_are_used_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
