#include "workload.h"

#include "fs/internal.h"

unsigned workload_pick(struct run *run, uint32_t type)
{
    const struct tree *tree = model_tree(run->model);
    unsigned picked = 0;
    unsigned seen = 0;
    for (unsigned node = MODEL_ROOT; node < run->model->node_count; node++) {
        uint32_t mode = tree->nodes[node].mode;
        if (mode && (!type || (mode & S_IFMT) == type) && random_below(&run->random, ++seen) == 0)
            picked = node;
    }
    return picked;
}

uint64_t workload_ino(struct run *run, unsigned node) // NOLINT(misc-no-recursion): up a small tree
{
    unsigned dir = 0;
    unsigned slot = 0;
    if (!run->references[node] && tree_find(model_tree(run->model), node, &dir, &slot)) {
        struct fs_entry entry;
        int result = fs_lookup(run->fs, workload_ino(run, dir), model_name(slot).text, &entry);
        run->references[node] += run_expect(run, result, "lookup");
    }
    return run->model->nodes[node].ino;
}

void workload_forget(struct run *run, bool all)
{
    for (unsigned node = MODEL_ROOT + 1; node < run->model->node_count; node++) {
        bool named = model_tree(run->model)->nodes[node].mode;
        if (!run->references[node] || run->open[node] || (named && !all))
            continue;
        fs_forget(run->fs, run->model->nodes[node].ino, run->references[node]);
        run->references[node] = 0;
    }
}

static void forget(struct run *run)
{
    run_trace(run, "forget");
    workload_forget(run, true);
}

static void commit(struct run *run)
{
    run_trace(run, "commit");
    run_expect(run, fs_commit(run->fs), "commit");
    run_judge(run);
    run->model->acknowledged = run->model->step;
}

static void sync_all(struct run *run)
{
    run_trace(run, "sync");
    run_expect(run, fs_sync(run->fs), "sync");
    run_judge(run);
    model_acknowledge_all(run->model);
}

static void restart(struct run *run)
{
    static const char *const ways[] = {"remount", "kill", "power cut"};
    /* The odd seeds run on, so that their log fills and starts again. */
    if (run->options.seed % 2)
        return;
    uint64_t way = random_below(&run->random, ARRAY_COUNT(ways));
    run_trace(run, "%s", ways[way]);
    if (way == 0)
        run_remount(run);
    else
        run_crash(run, way == 2);
}

static void advise_and_move(struct run *run)
{
    struct region all[SUPERBLOCK_REGIONS + 2];
    superblock_data_regions(&run->image.super, all);
    uint64_t count = 1 + random_below(&run->random, UINT64_C(4) * run->image.super.chunk_blocks);
    struct region blocks = {all->start + random_below(&run->random, all->count - count), count};
    bool wanted = random_below(&run->random, 2);
    run_trace(run, "%s and move", wanted ? "want" : "archive");
    (wanted ? tier_want : tier_archive)(run->fs->tier, blocks);
    run_move(run);
}

void workload_step(struct run *run)
{
    static const struct {
        void (*act)(struct run *run);
        unsigned weight;
    } operations[] = {
        {names_create, 9},  {names_mkdir, 2},        {names_symlink, 1},  {names_link, 2},
        {names_remove, 5},  {names_rename, 5},       {names_exchange, 1}, {names_chmod, 2},
        {names_xattr, 4},   {data_write, 18},        {data_append, 12},   {data_read, 2},
        {data_truncate, 6}, {data_fallocate, 6},     {data_fsync, 10},    {commit, 6},
        {sync_all, 2},      {data_open_or_close, 4}, {forget, 1},         {restart, 3},
    };
    unsigned total = 0;
    for (size_t i = 0; i < ARRAY_COUNT(operations); i++)
        total += operations[i].weight;
    size_t chosen = 0;
    for (uint64_t draw = random_below(&run->random, total); draw >= operations[chosen].weight;)
        draw -= operations[chosen++].weight;
    operations[chosen].act(run);
    if (run->fs)
        workload_forget(run, false);
    if (run->fs && run->fs->tier && random_below(&run->random, 2))
        advise_and_move(run);
}
