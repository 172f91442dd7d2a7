/* Operations on file data. What a step writes has the step's number as its version. */
#include "workload.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct target {
    unsigned node;
    struct fs_file *file;
    uint64_t size;
};

/* An open file, which may have no name, or 0. */
static unsigned pick_open(struct run *run)
{
    unsigned picked = 0;
    unsigned seen = 0;
    for (unsigned node = 0; node < MODEL_NODES; node++)
        if (run->open[node] && random_below(&run->random, ++seen) == 0)
            picked = node;
    return picked;
}

/* Half of the operations go to the few open files, so that changes pile up on one another. */
static void with_file(struct run *run, void (*act)(struct run *run, const struct target *target))
{
    unsigned node = random_below(&run->random, 2) ? pick_open(run) : 0;
    if (!node)
        node = workload_pick(run, S_IFREG);
    struct target target = {node, run->open[node], run->model->nodes[node].size};
    if (!node)
        return;
    if (!target.file &&
        !run_expect(run, fs_open(run->fs, workload_ino(run, node), O_RDWR, &target.file), "open"))
        return;
    act(run, &target);
    if (!run->open[node])
        fs_close(run->fs, target.file);
}

/* Anywhere up to `limit`, and often on the edge of a sector or block. */
static uint64_t pick_offset(struct run *run, uint64_t limit)
{
    static const uint64_t units[] = {1, 1, 512, BLOCK_BYTES};
    uint64_t offset = random_below(&run->random, min_u64(limit, MODEL_FILE_MAX - 1) + 1);
    return align_down(offset, units[random_below(&run->random, ARRAY_COUNT(units))]);
}

static uint64_t pick_length(struct run *run, uint64_t offset)
{
    static const uint64_t limits[] = {100, 3000, 20 * KIB, 100 * KIB, 600 * KIB};
    uint64_t length = pick_offset(run, limits[random_below(&run->random, ARRAY_COUNT(limits))]);
    return min_u64(max_u64(length, 1), MODEL_FILE_MAX - offset);
}

static void write_at(struct run *run, const struct target *target, uint64_t offset)
{
    uint64_t length = pick_length(run, offset);
    if (length == 0)
        return;
    uint32_t version = run->model->step;
    run_trace(run, "write node %u, %" PRIu64 "+%" PRIu64 " of %" PRIu64, target->node, offset,
              length, target->size);
    ssize_t written =
        fs_pwrite(run->fs, target->file, model_pattern(run->model, version), length, offset);
    if (!run_allow_full(run, written, "write"))
        return;
    uint64_t size = max_u64(target->size, offset + (uint64_t)written);
    model_change(run->model,
                 (struct change){target->node, offset, (uint64_t)written, version, size});
}

static void write_anywhere(struct run *run, const struct target *target)
{
    write_at(run, target, pick_offset(run, target->size + 10 * KIB));
}

static void append(struct run *run, const struct target *target)
{
    write_at(run, target, target->size);
}

static void read_and_compare(struct run *run, const struct target *target)
{
    uint64_t offset = pick_offset(run, target->size);
    uint64_t length = min_u64(pick_length(run, offset), target->size - offset);
    run_trace(run, "read node %u, %" PRIu64 "+%" PRIu64, target->node, offset, length);
    uint8_t *expected = malloc(2 * MODEL_FILE_MAX);
    if (!expected)
        abort();
    uint8_t *found = expected + MODEL_FILE_MAX;
    model_bytes(run->model, target->node, run->model->step, expected);
    ssize_t got = fs_pread(run->fs, target->file, found, length, offset);
    if (run_expect(run, got, "read") &&
        ((uint64_t)got != length || memcmp(found, expected + offset, length) != 0))
        run_expect(run, -EILSEQ, "the bytes read");
    free(expected);
}

static void truncate_file(struct run *run, const struct target *target)
{
    uint64_t way = random_below(&run->random, 4);
    uint64_t size = way == 0 ? 0 : pick_offset(run, target->size + (way == 1 ? 200 * KIB : 0));
    run_trace(run, "truncate node %u from %" PRIu64 " to %" PRIu64, target->node, target->size,
              size);
    struct stat stat = {.st_size = (off_t)size};
    int result = fs_setattr(run->fs, workload_ino(run, target->node), FS_SET_SIZE, &stat);
    if (run_expect(run, result, "truncate"))
        model_change(run->model,
                     (struct change){.node = target->node, .offset = size, .size = size});
}

static bool has_room(struct run *run, uint64_t bytes)
{
    struct statvfs usage;
    fs_statfs(run->fs, &usage);
    return usage.f_bavail * usage.f_frsize >= bytes + 2 * BLOCK_BYTES;
}

static void allocate_or_punch(struct run *run, const struct target *target)
{
    static const int modes[] = {
        0,
        FALLOC_FL_KEEP_SIZE,
        FALLOC_FL_ZERO_RANGE,
        FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
        FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
    };
    int mode = modes[random_below(&run->random, ARRAY_COUNT(modes))];
    uint64_t offset = pick_offset(run, target->size + 10 * KIB);
    uint64_t length = pick_length(run, offset);
    /* One that runs out of space may have zeroed any part of its range, which no model can know. */
    if (mode == FALLOC_FL_ZERO_RANGE && !has_room(run, length))
        return;
    run_trace(run, "fallocate node %u, mode %d, %" PRIu64 "+%" PRIu64 " of %" PRIu64, target->node,
              mode, offset, length, target->size);
    bool done =
        run_allow_full(run, fs_fallocate(run->fs, target->file, mode, offset, length), "fallocate");
    struct change change = {.node = target->node, .offset = offset, .size = target->size};
    struct stat stat;
    if (done && !(mode & FALLOC_FL_KEEP_SIZE))
        change.size = max_u64(target->size, offset + length);
    if (done && (mode & (FALLOC_FL_ZERO_RANGE | FALLOC_FL_PUNCH_HOLE)))
        change.length = length;
    if (!done &&
        run_expect(run, fs_getattr(run->fs, workload_ino(run, target->node), &stat), "stat"))
        change.size = (uint64_t)stat.st_size;
    model_change(run->model, change);
}

static void sync_file(struct run *run, const struct target *target)
{
    struct model *model = run->model;
    struct model_node *file = &model->nodes[target->node];
    bool data_only = random_below(&run->random, 2);
    run_trace(run, "%s node %u", data_only ? "fdatasync" : "fsync", target->node);
    run_expect(run, fs_fsync(run->fs, target->file, data_only), "fsync");
    run_judge(run);
    file->acknowledged = model->step;
    model->acknowledged =
        data_only ? (unsigned)max_u64(model->acknowledged, file->created) : model->step;
}

void data_write(struct run *run)
{
    with_file(run, write_anywhere);
}

void data_append(struct run *run)
{
    with_file(run, append);
}

void data_read(struct run *run)
{
    with_file(run, read_and_compare);
}

void data_truncate(struct run *run)
{
    with_file(run, truncate_file);
}

void data_fallocate(struct run *run)
{
    with_file(run, allocate_or_punch);
}

void data_fsync(struct run *run)
{
    with_file(run, sync_file);
}

void data_open_or_close(struct run *run)
{
    unsigned node = random_below(&run->random, 5) < 2 ? pick_open(run) : 0;
    if (node) {
        run_trace(run, "close node %u", node);
        fs_close(run->fs, run->open[node]);
        run->open[node] = NULL;
        return;
    }
    node = workload_pick(run, S_IFREG);
    if (!node || run->open[node])
        return;
    run_trace(run, "open node %u", node);
    run_expect(run, fs_open(run->fs, workload_ino(run, node), O_RDWR, &run->open[node]), "open");
}
