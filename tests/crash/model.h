/*
 * What a filesystem may hold after a power cut. The model keeps the tree as it was after every
 * step, and every change to every file, so it can say what was true at any step.
 */
#ifndef GRAINFS_TESTS_CRASH_MODEL_H
#define GRAINFS_TESTS_CRASH_MODEL_H

#include "base/error.h"
#include "base/util.h"

#include <stdbool.h>

#define MODEL_STEPS 400
#define MODEL_NODES 200 /* made in one run; numbers are not reused, and 0 is none */
#define MODEL_ROOT 1
#define MODEL_NAMES 6 /* in each directory */
#define MODEL_XATTRS 2
#define MODEL_FILE_MAX (768 * KIB)

/* Names and attributes. A node that has no name is all zeros, so trees compare by memcmp(). */
struct tree {
    struct tree_node {
        uint32_t mode;
        uint32_t xattrs[MODEL_XATTRS]; /* the version of each value, or 0 */
        uint16_t children[MODEL_NAMES];
    } nodes[MODEL_NODES];
};

/* What one step did to a file. */
struct change {
    unsigned node; /* 0 if the step changed no file */
    uint64_t offset, length;
    uint32_t version; /* of the bytes put there; 0 for zeros */
    uint64_t size;    /* of the file afterwards */
};

struct model_node {
    uint64_t ino;
    unsigned created;      /* at this step */
    unsigned acknowledged; /* its bytes are durable as of this step */
    uint64_t size;
    uint8_t *base; /* its bytes at the step `epoch`, or NULL if it had none */
    uint64_t base_size;
};

struct model {
    unsigned step;
    unsigned epoch;        /* the last recovery: earlier steps no longer count */
    unsigned acknowledged; /* the tree is durable as of this step */
    unsigned node_count;
    struct model_node nodes[MODEL_NODES];
    struct tree trees[MODEL_STEPS + 1];
    struct change changes[MODEL_STEPS + 1];
    unsigned replacers[MODEL_STEPS + 1]; /* the node that the step renamed over another, or 0 */
    uint8_t noise[MIB + MODEL_FILE_MAX];
};

/* An empty filesystem at step 0. */
struct model *model_create(void);
void model_destroy(struct model *model);

static inline struct tree *model_tree(struct model *model)
{
    return &model->trees[model->step];
}

/* MODEL_FILE_MAX bytes, none of them zero, that differ from those of other versions. */
const uint8_t *model_pattern(const struct model *model, uint32_t version);

struct name {
    char text[256];
};

struct name model_name(unsigned slot);
struct name model_xattr_name(unsigned slot);

/* An xattr's value is its version and then that version's pattern. Returns the length. */
#define MODEL_XATTR_MAX 6000
size_t model_xattr_value(const struct model *model, uint32_t version,
                         uint8_t value[MODEL_XATTR_MAX]);

/* Finds a name of `node`. */
bool tree_find(const struct tree *tree, unsigned node, unsigned *dir, unsigned *slot);

/* ---- Recording ---- */

void model_begin_step(struct model *model);
unsigned model_add_node(struct model *model, uint64_t ino, uint32_t mode);

/* Points a name at `node`, or removes it with 0. What it named goes if that was its last name. */
void model_set_name(struct model *model, unsigned dir, unsigned slot, unsigned node);
void model_change(struct model *model, struct change change);
void model_acknowledge_all(struct model *model);

/* ---- Judging ---- */

/* A file's bytes as of `step`, in a buffer of MODEL_FILE_MAX. Returns its size. */
uint64_t model_bytes(const struct model *model, unsigned node, unsigned step, uint8_t *bytes);

/* Finds the first step since the last acknowledgement that left this tree. */
int model_match_tree(const struct model *model, const struct tree *tree, unsigned *step,
                     struct error *error);

/* Checks that a file may hold these bytes when the tree is that of `step`. */
int model_match_file(const struct model *model, unsigned node, unsigned step, const uint8_t *bytes,
                     uint64_t size, struct error *error);

/* After a recovery that found the tree of `step`: goes on from there, with every file empty. */
void model_restart(struct model *model, unsigned step);

/* Then gives a file the bytes that were found in it. */
void model_adopt(struct model *model, unsigned node, const uint8_t *bytes, uint64_t size);

#endif
