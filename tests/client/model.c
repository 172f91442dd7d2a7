/*
 * The model test. Each of several threads does the same random things to a file on the mount and
 * to its shadow on the host, and compares what every way of reading gives. Beside each runs a
 * thread that only reads, so that misses are in flight during the changes.
 *
 * GRAINFS_SEED and GRAINFS_STEPS choose another or a longer run.
 */
#include "scenario.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#define SPAN (3 * MIB)
#define LENGTH_MAX (300 * KIB)
#define BATCH 16

/* The values of user.grainfs.cache: a thread for each. */
static const char *const modes[] = {"fine", "kernel", "auto"};

struct model {
    struct random random;
    char path[32], name[96];
    int shadow, writer, reader;
    grainfs_file *file;
    _Atomic uint64_t focus; /* where the last change was */
    atomic_bool done;
    char expected[LENGTH_MAX], bytes[LENGTH_MAX];
};

struct range {
    uint64_t offset;
    size_t size;
};

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : otherwise;
}

/* Most ranges are small and fall on a few places, so that they are cached and overlap. */
static struct range pick(const struct model *model, struct random *random)
{
    const uint64_t limits[] = {16, 200, 200, 200, 2100, 2100, 3 * BLOCK_BYTES};
    uint64_t limit =
        random_below(random, 30) ? limits[random_below(random, ARRAY_COUNT(limits))] : LENGTH_MAX;
    struct range range = {random_below(random, SPAN), 1 + random_below(random, limit)};
    switch (random_below(random, 4)) {
    case 0:
        return range;
    case 1:
        return (struct range){model->focus - min_u64(model->focus, range.offset % 600), range.size};
    case 2:
        return (struct range){align_down(model->focus, ROW) + range.offset % 4 * ROW, ROW};
    default:
        return (struct range){align_down(range.offset, 128 * KIB) + 4000 + range.offset % 3 * 64,
                              range.size};
    }
}

static struct range pick_change(struct model *model)
{
    struct range range = pick(model, &model->random);
    model->focus = range.offset;
    for (size_t i = 0; i < range.size; i += 8) {
        uint64_t word = random_next(&model->random);
        memcpy(model->bytes + i, &word, 8);
    }
    return range;
}

static void compare(struct model *model, struct range range, const void *bytes, ssize_t got)
{
    CHECK(got == pread(model->shadow, model->expected, range.size, (off_t)range.offset));
    CHECK(got >= 0 && memcmp(bytes, model->expected, got) == 0);
}

static void compare_library(struct model *model, struct range range)
{
    compare(model, range, model->bytes,
            grainfs_pread(model->file, model->bytes, range.size, range.offset));
}

static void step_library_read(struct model *model)
{
    compare_library(model, pick(model, &model->random));
}

static void step_mount_read(struct model *model)
{
    struct range range = pick(model, &model->random);
    compare(model, range, model->bytes,
            pread(model->reader, model->bytes, range.size, (off_t)range.offset));
}

static void step_gather(struct model *model)
{
    struct grainfs_read reads[BATCH];
    for (size_t i = 0; i < BATCH; i++) {
        struct range range = pick(model, &model->random);
        reads[i] = (struct grainfs_read){model->bytes + i * (LENGTH_MAX / BATCH), range.offset,
                                         (uint32_t)min_u64(range.size, LENGTH_MAX / BATCH), 0};
    }
    CHECK(grainfs_gather(model->file, reads, BATCH) == 0);
    for (struct grainfs_read *read = reads; read < reads + BATCH; read++)
        compare(model, (struct range){read->offset, read->size}, read->buf, read->result);
}

static void write_to(int fd, const struct model *model, struct range range)
{
    CHECK(pwrite(fd, model->bytes, range.size, (off_t)range.offset) == (ssize_t)range.size);
}

static void step_write(struct model *model)
{
    struct range range = pick_change(model);
    write_to(model->writer, model, range);
    write_to(model->shadow, model, range);
}

static void step_truncate(struct model *model)
{
    off_t size = (off_t)pick_change(model).offset;
    CHECK(ftruncate(model->writer, size) == 0 && ftruncate(model->shadow, size) == 0);
}

static void step_punch(struct model *model)
{
    struct range range = pick_change(model);
    int mode = random_below(&model->random, 4) ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0;
    CHECK(fallocate(model->writer, mode, (off_t)range.offset, (off_t)range.size) == 0);
    CHECK(fallocate(model->shadow, mode, (off_t)range.offset, (off_t)range.size) == 0);
}

/* Stores and writes take turns on a mapped range, and each must show in the other at once. */
static void step_map(struct model *model)
{
    struct range range = pick_change(model);
    if (range.offset + range.size > (uint64_t)lseek(model->shadow, 0, SEEK_END))
        return;
    uint64_t lead = range.offset % (uint64_t)getpagesize();
    int fd = open(model->path, O_RDWR);
    char *map = map_shared(fd, lead + range.size, range.offset - lead);
    CHECK(close(fd) == 0);
    if (!map)
        return;
    for (int round = 0; round < 3; round++) {
        compare(model, range, map + lead, (ssize_t)range.size);
        for (size_t i = 0; i < range.size; i++)
            model->bytes[i] = (char)(model->expected[i] + 1);
        write_to(model->shadow, model, range);
        if (random_below(&model->random, 3))
            memcpy(map + lead, model->bytes, range.size);
        else
            write_to(model->writer, model, range);
        if (random_below(&model->random, 2))
            compare_library(model, range);
    }
    CHECK(munmap(map, lead + range.size) == 0);
    compare_library(model, range);
}

static void step_sync(struct model *model)
{
    CHECK(fsync(model->writer) == 0);
}

static void open_all(struct model *model)
{
    model->writer = open(model->path, O_WRONLY);
    model->reader = open(model->path, O_RDONLY);
    model->file = open_file(model->path, GRAINFS_FINE);
    CHECK(model->writer >= 0 && model->reader >= 0);
}

static void close_all(struct model *model)
{
    CHECK(close(model->writer) == 0 && close(model->reader) == 0);
    grainfs_close(model->file);
}

static void step_reopen(struct model *model)
{
    close_all(model);
    open_all(model);
}

static void take_step(struct model *model)
{
    static const struct {
        void (*take)(struct model *model);
        unsigned weight; /* in a hundred */
    } steps[] = {{step_library_read, 40}, {step_mount_read, 10}, {step_gather, 12},
                 {step_write, 26},        {step_truncate, 1},    {step_punch, 4},
                 {step_map, 3},           {step_sync, 1},        {step_reopen, 3}};
    size_t i = 0;
    for (uint64_t lot = random_below(&model->random, 100); lot >= steps[i].weight; i++)
        lot -= steps[i].weight;
    steps[i].take(model);
}

static void *keep_reading(void *argument)
{
    struct model *model = argument;
    struct random random = {0};
    while (!model->done) {
        grainfs_file *file = open_file(model->path, GRAINFS_FINE);
        for (int i = 0; i < 100; i++) {
            char bytes[2 * BLOCK_BYTES];
            struct range range = pick(model, &random);
            CHECK(grainfs_pread(file, bytes, min_u64(range.size, sizeof(bytes)), range.offset) >=
                  0);
        }
        grainfs_close(file);
        usleep(500);
    }
    return NULL;
}

static struct model models[ARRAY_COUNT(modes)];

static void compare_whole(struct model *model)
{
    open_all(model);
    for (uint64_t at = 0; at < SPAN + 2 * LENGTH_MAX; at += 100 * KIB)
        compare_library(model, (struct range){at, 100 * KIB});
    close_all(model);
}

static void *run_model(void *number)
{
    struct model *model = &models[(uintptr_t)number];
    const char *mode = modes[(uintptr_t)number];
    uint64_t seed = setting("GRAINFS_SEED", 1), steps = setting("GRAINFS_STEPS", scaled(6000));
    model->random.state = hash_pair(seed, (uintptr_t)number);
    snprintf(model->path, sizeof(model->path), "mnt/%s", mode);
    write_pattern(model->path, 'm', FILE_BYTES);
    CHECK(setxattr(model->path, "user.grainfs.cache", mode, strlen(mode), 0) == 0);
    write_pattern(mode, 'm', FILE_BYTES);
    model->shadow = open(mode, O_RDWR);

    pthread_t other;
    CHECK(pthread_create(&other, NULL, keep_reading, model) == 0);
    open_all(model);
    current_case = model->name;
    for (uint64_t step = 0; step < steps; step++) {
        snprintf(model->name, sizeof(model->name), "seed %" PRIu64 ", %s, step %" PRIu64, seed,
                 mode, step);
        take_step(model);
    }
    close_all(model);
    model->done = true;
    pthread_join(other, NULL);
    compare_whole(model);
    return NULL;
}

static void against_a_shadow_file(void)
{
    run_threads(ARRAY_COUNT(modes), run_model);
    CHECK(statistic("fine", "hits") > 100 && statistic("fine", "misses") > 100);
    CHECK(statistic("client", "hits") > 1000);
    request("remount");
    for (size_t i = 0; i < ARRAY_COUNT(modes); i++)
        compare_whole(&models[i]);
}

const struct scenario model_scenarios[] = {
    {"against_a_shadow_file", against_a_shadow_file},
    {0},
};
