/* Operations on names and attributes. Each first rules out what the kernel would. */
#include "workload.h"

#include <stdio.h>

struct place {
    unsigned dir, slot;
    unsigned node; /* that it names, or 0 */
};

static const struct tree_node *node_of(struct run *run, unsigned node)
{
    return &model_tree(run->model)->nodes[node];
}

static bool is_directory(struct run *run, unsigned node)
{
    return S_ISDIR(node_of(run, node)->mode);
}

static bool has_children(struct run *run, unsigned node)
{
    for (unsigned slot = 0; slot < MODEL_NAMES; slot++)
        if (node_of(run, node)->children[slot])
            return true;
    return false;
}

static bool is_within(struct run *run, unsigned dir, unsigned ancestor)
{
    unsigned slot = 0;
    while (dir != ancestor)
        if (!tree_find(model_tree(run->model), dir, &dir, &slot))
            return false;
    return true;
}

/* Tries a few times for a place that is `taken`, or free; the caller checks. */
static struct place pick_place(struct run *run, bool taken)
{
    struct place place = {0};
    for (int tries = 0; tries < 8; tries++) {
        place.dir = workload_pick(run, S_IFDIR);
        place.slot = (unsigned)random_below(&run->random, MODEL_NAMES);
        place.node = node_of(run, place.dir)->children[place.slot];
        if ((place.node != 0) == taken)
            break;
    }
    /* The kernel has looked up any name that it acts on. */
    workload_ino(run, place.node ? place.node : place.dir);
    return place;
}

static void make(struct run *run, uint32_t mode)
{
    struct place place = pick_place(run, false);
    if (place.node || run->model->node_count == MODEL_NODES)
        return;
    run_trace(run, "make node %u, mode %o, as %u/%u", run->model->node_count, mode, place.dir,
              place.slot);
    struct name target = model_name(run->model->node_count);
    struct fs_node new = {.mode = mode, .target = S_ISLNK(mode) ? target.text : NULL};
    struct fs_entry entry;
    int result =
        fs_make(run->fs, workload_ino(run, place.dir), model_name(place.slot).text, &new, &entry);
    if (!run_allow_full(run, result, "make"))
        return;
    unsigned node = model_add_node(run->model, entry.stat.st_ino, mode);
    model_set_name(run->model, place.dir, place.slot, node);
    run->references[node]++;
}

void names_create(struct run *run)
{
    make(run, S_IFREG | 0644);
}

void names_mkdir(struct run *run)
{
    make(run, S_IFDIR | 0755);
}

void names_symlink(struct run *run)
{
    make(run, S_IFLNK | 0777);
}

void names_link(struct run *run)
{
    unsigned node = workload_pick(run, S_IFREG);
    struct place place = pick_place(run, false);
    if (!node || place.node)
        return;
    run_trace(run, "link node %u as %u/%u", node, place.dir, place.slot);
    uint64_t ino = workload_ino(run, node);
    struct fs_entry entry;
    int result =
        fs_link(run->fs, ino, workload_ino(run, place.dir), model_name(place.slot).text, &entry);
    if (!run_allow_full(run, result, "link"))
        return;
    model_set_name(run->model, place.dir, place.slot, node);
    run->references[node]++;
}

void names_remove(struct run *run)
{
    struct place place = pick_place(run, true);
    if (!place.node || has_children(run, place.node))
        return;
    run_trace(run, "remove node %u from %u/%u", place.node, place.dir, place.slot);
    uint64_t dir = workload_ino(run, place.dir);
    struct name name = model_name(place.slot);
    int result = is_directory(run, place.node) ? fs_rmdir(run->fs, dir, name.text)
                                               : fs_unlink(run->fs, dir, name.text);
    if (run_expect(run, result, "remove"))
        model_set_name(run->model, place.dir, place.slot, 0);
}

static bool move(struct run *run, struct place from, struct place to, unsigned flags)
{
    run_trace(run, "rename node %u from %u/%u to %u/%u (node %u), flags %u", from.node, from.dir,
              from.slot, to.dir, to.slot, to.node, flags);
    uint64_t from_dir = workload_ino(run, from.dir);
    int result = fs_rename(run->fs, from_dir, model_name(from.slot).text, workload_ino(run, to.dir),
                           model_name(to.slot).text, flags);
    return run_allow_full(run, result, "rename");
}

void names_rename(struct run *run)
{
    struct place from = pick_place(run, true);
    struct place to = pick_place(run, random_below(&run->random, 3) > 0);
    if (!from.node || from.node == to.node || is_within(run, to.dir, from.node))
        return;
    if (to.node &&
        (is_directory(run, from.node) != is_directory(run, to.node) || has_children(run, to.node)))
        return;
    if (!move(run, from, to, 0))
        return;
    model_set_name(run->model, to.dir, to.slot, from.node);
    model_set_name(run->model, from.dir, from.slot, 0);
    if (to.node)
        run->model->replacers[run->model->step] = from.node;
}

void names_exchange(struct run *run)
{
    struct place from = pick_place(run, true);
    struct place to = pick_place(run, true);
    if (!from.node || !to.node || from.node == to.node || is_within(run, to.dir, from.node) ||
        is_within(run, from.dir, to.node) || !move(run, from, to, RENAME_EXCHANGE))
        return;
    struct tree *tree = model_tree(run->model);
    tree->nodes[to.dir].children[to.slot] = (uint16_t)from.node;
    tree->nodes[from.dir].children[from.slot] = (uint16_t)to.node;
}

void names_chmod(struct run *run)
{
    unsigned node = workload_pick(run, 0);
    uint32_t *mode = &model_tree(run->model)->nodes[node].mode;
    if (S_ISLNK(*mode))
        return;
    uint32_t changed = (*mode & S_IFMT) | (uint32_t)random_below(&run->random, 01000);
    run_trace(run, "chmod node %u", node);
    struct stat stat = {.st_mode = changed};
    if (run_expect(run, fs_setattr(run->fs, workload_ino(run, node), FS_SET_MODE, &stat), "chmod"))
        *mode = changed;
}

void names_xattr(struct run *run)
{
    unsigned node = workload_pick(run, 0);
    if (S_ISLNK(node_of(run, node)->mode))
        return;
    unsigned slot = (unsigned)random_below(&run->random, MODEL_XATTRS);
    uint32_t *version = &model_tree(run->model)->nodes[node].xattrs[slot];
    uint64_t ino = workload_ino(run, node);
    struct name name = model_xattr_name(slot);
    run_trace(run, "change %s of node %u", name.text, node);
    if (*version && random_below(&run->random, 2)) {
        if (run_expect(run, fs_removexattr(run->fs, ino, name.text), "removexattr"))
            *version = 0;
        return;
    }
    uint8_t value[MODEL_XATTR_MAX];
    size_t length = model_xattr_value(run->model, run->model->step, value);
    if (run_allow_full(run, fs_setxattr(run->fs, ino, name.text, value, length, 0), "setxattr"))
        *version = run->model->step;
}
