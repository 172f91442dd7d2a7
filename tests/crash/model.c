#include "model.h"

#include "base/random.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static void *allocate(size_t bytes)
{
    void *memory = calloc(1, bytes + 1);
    if (!memory)
        abort();
    return memory;
}

struct model *model_create(void)
{
    struct model *model = allocate(sizeof(*model));
    struct random random = {0};
    for (size_t i = 0; i < sizeof(model->noise); i++)
        model->noise[i] = (uint8_t)(1 + random_below(&random, 255));
    model->node_count = MODEL_ROOT;
    model_add_node(model, 1, S_IFDIR | 0755);
    return model;
}

void model_destroy(struct model *model)
{
    for (unsigned node = 0; node < model->node_count; node++)
        free(model->nodes[node].base);
    free(model);
}

const uint8_t *model_pattern(const struct model *model, uint32_t version)
{
    /* An odd factor gives each version a start of its own. */
    return model->noise + version * UINT64_C(104729) % MIB;
}

struct name model_name(unsigned slot)
{
    struct name name;
    (void)snprintf(name.text, sizeof(name.text), "%0*u", slot % 2 ? 250 : 1, slot);
    return name;
}

struct name model_xattr_name(unsigned slot)
{
    struct name name;
    (void)snprintf(name.text, sizeof(name.text), "user.%u", slot);
    return name;
}

size_t model_xattr_value(const struct model *model, uint32_t version,
                         uint8_t value[MODEL_XATTR_MAX])
{
    size_t length = hash_mix(version) % (version % 2 ? 50 : MODEL_XATTR_MAX - sizeof(version));
    memcpy(value, &version, sizeof(version));
    memcpy(value + sizeof(version), model_pattern(model, version), length);
    return sizeof(version) + length;
}

bool tree_find(const struct tree *tree, unsigned node, unsigned *dir, unsigned *slot)
{
    for (*dir = MODEL_ROOT; *dir < MODEL_NODES; ++*dir)
        for (*slot = 0; *slot < MODEL_NAMES; ++*slot)
            if (tree->nodes[*dir].children[*slot] == node)
                return true;
    return false;
}

void model_begin_step(struct model *model)
{
    model->trees[model->step + 1] = model->trees[model->step];
    model->step++;
}

unsigned model_add_node(struct model *model, uint64_t ino, uint32_t mode)
{
    unsigned node = model->node_count++;
    model->nodes[node] =
        (struct model_node){.ino = ino, .created = model->step, .acknowledged = model->step};
    model_tree(model)->nodes[node].mode = mode;
    return node;
}

void model_set_name(struct model *model, unsigned dir, unsigned slot, unsigned node)
{
    struct tree *tree = model_tree(model);
    unsigned old = tree->nodes[dir].children[slot];
    tree->nodes[dir].children[slot] = (uint16_t)node;
    if (old && !tree_find(tree, old, &dir, &slot))
        tree->nodes[old] = (struct tree_node){0};
}

void model_change(struct model *model, struct change change)
{
    model->changes[model->step] = change;
    model->nodes[change.node].size = change.size;
}

void model_acknowledge_all(struct model *model)
{
    model->acknowledged = model->step;
    for (unsigned node = 0; node < model->node_count; node++)
        model->nodes[node].acknowledged = model->step;
}

/* Returns the new size. */
static uint64_t apply(const struct model *model, const struct change *change, uint8_t *bytes,
                      uint64_t size)
{
    if (change->size > size)
        memset(bytes + size, 0, change->size - size);
    if (change->version)
        memcpy(bytes + change->offset, model_pattern(model, change->version), change->length);
    else
        memset(bytes + change->offset, 0, change->length);
    return change->size;
}

uint64_t model_bytes(const struct model *model, unsigned node, unsigned step, uint8_t *bytes)
{
    const struct model_node *file = &model->nodes[node];
    uint64_t size = file->base_size;
    if (file->base)
        memcpy(bytes, file->base, size);
    for (unsigned i = model->epoch + 1; i <= step; i++)
        if (model->changes[i].node == node)
            size = apply(model, &model->changes[i], bytes, size);
    return size;
}

int model_match_tree(const struct model *model, const struct tree *tree, unsigned *step,
                     struct error *error)
{
    for (*step = model->acknowledged; *step <= model->step; ++*step)
        if (memcmp(tree, &model->trees[*step], sizeof(*tree)) == 0)
            return 0;
    for (unsigned old = model->acknowledged; old-- > model->epoch;)
        if (memcmp(tree, &model->trees[old], sizeof(*tree)) == 0)
            return error_set(error, -ESTALE,
                             "the tree is that of step %u, but step %u was acknowledged", old,
                             model->acknowledged);
    return error_set(error, -EUCLEAN, "the tree is that of no step");
}

/* The step whose bytes a file must have, or later ones. */
static unsigned durable_step(const struct model *model, unsigned node, unsigned tree_step)
{
    unsigned durable = model->nodes[node].acknowledged;
    for (unsigned step = durable + 1; step <= tree_step; step++)
        if (model->replacers[step] == node)
            durable = step;
    return durable;
}

/* Marks the bytes of `found` that equal those in `held`. */
static void explain(bool *explained, const uint8_t *found, const uint8_t *held, uint64_t start,
                    uint64_t end)
{
    for (uint64_t at = start; at < end; at += 512) {
        size_t length = min_u64(512, end - at);
        if (memcmp(found + at, held + at, length) == 0)
            memset(explained + at, true, length);
        else
            for (uint64_t i = at; i < at + length; i++)
                explained[i] |= found[i] == held[i];
    }
}

int model_match_file(const struct model *model, unsigned node, unsigned step, const uint8_t *bytes,
                     uint64_t size, struct error *error)
{
    unsigned durable = durable_step(model, node, step);
    uint8_t *held = allocate(MODEL_FILE_MAX);
    bool *explained = allocate(size);
    uint64_t held_size = model_bytes(model, node, durable, held);
    uint64_t smallest = held_size;
    explain(explained, bytes, held, 0, min_u64(size, held_size));
    for (unsigned i = durable + 1; i <= model->step; i++) {
        const struct change *change = &model->changes[i];
        if (change->node != node)
            continue;
        uint64_t start = min_u64(held_size, change->offset);
        uint64_t end = change->size > held_size ? change->size : change->offset + change->length;
        held_size = apply(model, change, held, held_size);
        explain(explained, bytes, held, start, min_u64(size, min_u64(end, held_size)));
        smallest = min_u64(smallest, held_size);
    }
    const bool *stranger = memchr(explained, false, size);
    uint64_t offset = stranger ? (uint64_t)(stranger - explained) : size;
    free(held);
    free(explained);
    if (offset < size)
        return error_set(error, -EILSEQ,
                         "node %u (%" PRIu64 " bytes) has %#x at %" PRIu64
                         ", which it has not held there since step %u",
                         node, size, bytes[offset], offset, durable);
    if (size < smallest)
        return error_set(error, -ESTALE,
                         "node %u has %" PRIu64 " bytes, but at least %" PRIu64 " since step %u",
                         node, size, smallest, durable);
    return 0;
}

void model_restart(struct model *model, unsigned step)
{
    *model_tree(model) = model->trees[step];
    model->epoch = model->step;
    model_acknowledge_all(model);
    for (unsigned node = 0; node < model->node_count; node++) {
        struct model_node *file = &model->nodes[node];
        free(file->base);
        file->base = NULL;
        file->base_size = file->size = 0;
        /* The number of an inode that was never committed is free again. */
        if (!model_tree(model)->nodes[node].mode)
            file->ino = 0;
    }
}

void model_adopt(struct model *model, unsigned node, const uint8_t *bytes, uint64_t size)
{
    struct model_node *file = &model->nodes[node];
    file->base = allocate(size);
    memcpy(file->base, bytes, size);
    file->base_size = file->size = size;
}
