#include "inspect.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

struct inspection {
    struct fs *fs;
    struct model *model;
    struct error *error;
    struct tree tree;
    unsigned nodes; /* found so far, in the order of `queue` */
    unsigned queue[MODEL_NODES];
    uint64_t sizes[MODEL_NODES];
    uint8_t *bytes[MODEL_NODES];
};

static int failed(struct inspection *in, const char *call, unsigned node, int64_t result)
{
    return error_set(in->error, -EIO, "%s of node %u gave %" PRId64, call, node, result);
}

static int read_xattrs(struct inspection *in, unsigned node)
{
    for (unsigned slot = 0; slot < MODEL_XATTRS; slot++) {
        uint8_t value[MODEL_XATTR_MAX];
        uint8_t expected[MODEL_XATTR_MAX];
        int length = fs_getxattr(in->fs, in->model->nodes[node].ino, model_xattr_name(slot).text,
                                 value, sizeof(value));
        if (length == -ENODATA)
            continue;
        uint32_t *version = &in->tree.nodes[node].xattrs[slot];
        if (length < (int)sizeof(*version))
            return failed(in, "getxattr", node, length);
        memcpy(version, value, sizeof(*version));
        if ((size_t)length != model_xattr_value(in->model, *version, expected) ||
            memcmp(value, expected, (size_t)length) != 0)
            return error_set(in->error, -EILSEQ, "node %u has an xattr that was never set", node);
    }
    return 0;
}

static int read_file(struct inspection *in, unsigned node)
{
    uint64_t size = in->sizes[node];
    if (size > MODEL_FILE_MAX)
        return failed(in, "the size", node, (int64_t)size);
    in->bytes[node] = malloc(size + 1);
    struct fs_file *file = NULL;
    int result = in->bytes[node]
                     ? fs_open(in->fs, in->model->nodes[node].ino, O_RDONLY | O_NOATIME, &file)
                     : -ENOMEM;
    if (result < 0)
        return failed(in, "open", node, result);
    ssize_t got = fs_pread(in->fs, file, in->bytes[node], size + 1, 0);
    fs_close(in->fs, file);
    return got == (ssize_t)size ? 0 : failed(in, "read", node, got);
}

static int read_link(struct inspection *in, unsigned node)
{
    char target[PATH_MAX];
    int result = fs_readlink(in->fs, in->model->nodes[node].ino, target);
    if (result < 0 || strcmp(target, model_name(node).text) != 0)
        return failed(in, "readlink", node, result);
    return 0;
}

static void found(struct inspection *in, unsigned node, const struct stat *stat)
{
    if (!in->tree.nodes[node].mode)
        in->queue[in->nodes++] = node;
    in->tree.nodes[node].mode = stat->st_mode;
    in->sizes[node] = (uint64_t)stat->st_size;
}

static bool count_name(void *context, const char *name, const struct stat *stat, bool referenced,
                       uint64_t cookie)
{
    (void)stat;
    (void)referenced;
    (void)cookie;
    *(unsigned *)context += name[0] != '.';
    return true;
}

/* The references that this takes last until the filesystem stops. */
static int read_directory(struct inspection *in, unsigned dir)
{
    const struct model *model = in->model;
    unsigned listed = 0;
    int result = fs_list(in->fs, model->nodes[dir].ino, 0, false, count_name, &listed);
    if (result < 0)
        return failed(in, "list", dir, result);
    for (unsigned slot = 0; slot < MODEL_NAMES; slot++) {
        struct fs_entry entry;
        result = fs_lookup(in->fs, model->nodes[dir].ino, model_name(slot).text, &entry);
        if (result == -ENOENT)
            continue;
        if (result < 0)
            return failed(in, "lookup", dir, result);
        unsigned node = MODEL_ROOT;
        while (node < model->node_count && model->nodes[node].ino != entry.stat.st_ino)
            node++;
        if (node == model->node_count)
            return error_set(in->error, -EUCLEAN, "node %u names an inode that was not made", dir);
        in->tree.nodes[dir].children[slot] = (uint16_t)node;
        found(in, node, &entry.stat);
        listed--;
    }
    return listed ? error_set(in->error, -EUCLEAN, "node %u lists names that it lacks", dir) : 0;
}

static int read_everything(struct inspection *in)
{
    struct stat root;
    int result = fs_getattr(in->fs, FS_ROOT, &root);
    if (result < 0)
        return failed(in, "getattr", MODEL_ROOT, result);
    found(in, MODEL_ROOT, &root);
    for (unsigned i = 0; i < in->nodes && result == 0; i++) {
        unsigned node = in->queue[i];
        uint32_t mode = in->tree.nodes[node].mode;
        result = S_ISDIR(mode)   ? read_directory(in, node)
                 : S_ISLNK(mode) ? read_link(in, node)
                                 : read_file(in, node);
        if (result == 0 && !S_ISLNK(mode))
            result = read_xattrs(in, node);
    }
    return result;
}

static int check_no_orphans(struct inspection *in)
{
    struct statvfs usage;
    fs_statfs(in->fs, &usage);
    uint64_t used = usage.f_files - usage.f_ffree;
    if (used == in->nodes)
        return 0;
    return error_set(in->error, -EUCLEAN, "%" PRIu64 " inodes are in use, but %u have names", used,
                     in->nodes);
}

int inspect_fs(struct fs *fs, struct model *model, bool adopt, struct error *error)
{
    struct inspection in = {.fs = fs, .model = model, .error = error};
    unsigned step = 0;
    int result = read_everything(&in);
    if (result == 0)
        result = model_match_tree(model, &in.tree, &step, error);
    if (result == 0)
        result = check_no_orphans(&in);
    for (unsigned node = 0; node < MODEL_NODES && result == 0; node++)
        if (in.bytes[node])
            result = model_match_file(model, node, step, in.bytes[node], in.sizes[node], error);
    if (result == 0 && adopt)
        model_restart(model, step);
    for (unsigned node = 0; node < MODEL_NODES; node++) {
        if (result == 0 && adopt && in.bytes[node])
            model_adopt(model, node, in.bytes[node], in.sizes[node]);
        free(in.bytes[node]);
    }
    return result;
}

int inspect_image(struct device *image, struct device *slow, struct model *model,
                  struct error *error)
{
    struct fs *fs = NULL;
    struct fs_config config = image_config;
    config.slow = slow;
    int result = image_check_pair(image, slow, error);
    if (result == 0)
        result = fs_start(image, &config, &fs, error);
    if (result < 0)
        return result;
    result = inspect_fs(fs, model, false, error);
    int stopped = fs_stop(fs);
    if (result < 0)
        return result;
    if (stopped < 0)
        return error_set(error, stopped, "cannot stop: %s", error_name(stopped));
    result = image_check_pair(image, slow, error);
    if (result < 0)
        error_prefix(error, "after recovery");
    return result;
}
