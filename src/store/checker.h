/*
 * What the passes of one examination share. A pass only reads. It reports what it finds, queues
 * the statements that mend it, and leaves `nodes` as they will be after the repair, so that one
 * fault is not reported again by each later pass.
 *
 * A pass returns -EUCLEAN when the database's own structure is broken. Running out of memory while
 * queueing is remembered in `failure`, to spare every finding an error path.
 */
#ifndef GRAINFS_STORE_CHECKER_H
#define GRAINFS_STORE_CHECKER_H

#include "store/check.h"
#include "store/chunk_map.h"
#include "store/pairing.h"
#include "store/rows.h"
#include "store/runs.h"
#include "store/schema.h"

#include <inttypes.h>

/* An inode, cut down to what the passes need. */
struct node {
    uint64_t ino, size, blocks, parent;
    uint32_t mode, nlink;
    uint64_t blocks_found;
    uint64_t dir, cookie; /* of its first name; `dir` is 0 if it has none */
    uint32_t names, subdirectories;
    bool has_entries;
    bool changed; /* its row must be rewritten */
    bool made;    /* its row does not exist yet */
    uint8_t walk; /* the tree pass's mark */
};

/* An array that grows. */
struct vector {
    void *items;
    size_t count, capacity;
};

#define FIX_VALUES 5

struct fix {
    const char *sql;
    struct db_value values[FIX_VALUES + 1]; /* which own their bytes */
};

/* An extent that shares blocks with an earlier one, and is to get a copy of its own. */
struct clone {
    uint64_t ino;
    struct extent extent;
};

struct checker {
    const struct check_options *options;
    struct superblock_damage damage;
    uint64_t findings;
    bool unsafe; /* some finding is not safe to repair */
    bool broken; /* the database must be rebuilt before its rows can be examined */
    int failure;

    struct vector nodes; /* the root, the other rows in order, then those that repairs make */
    size_t sorted_nodes;
    struct vector fixes, clones;
    struct runs used, free; /* blocks in extents, and the rest */
    bool free_wrong;
    struct counters stored, counted; /* as the table says, and as the rows were found */
    uint64_t next_cookie;            /* for the names that repairs add or move */
    bool renumbering;                /* every name gets a new cookie */

    /* With a slow tier. */
    struct pairing pairing;
    struct chunk_map map;
    struct vector homeless; /* of chunks that need a slot */
    struct db db;
};

/* Appends a zeroed item, or returns NULL and sets `failure`. Earlier items may move. */
void *checker_append(struct checker *checker, struct vector *vector, size_t item_bytes);

static inline struct node *checker_node_at(const struct checker *checker, size_t index)
{
    return (struct node *)checker->nodes.items + index;
}

/* Finds the root or an inode that has a valid row; or NULL. */
struct node *checker_node(const struct checker *checker, uint64_t ino);

/* Whether an inode belongs in the tree, rather than awaiting the next mount's reclaim. */
static inline bool node_live(const struct node *node)
{
    return node->nlink > 0 || node->dir != 0 || node->has_entries;
}

void checker_report(struct checker *checker, enum check_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

struct checker_label {
    char text[320];
};

/* "inode 7 (/a/b)". Use as checker_label(...).text within one expression. */
struct checker_label checker_label(struct checker *checker, const struct node *node);

/* Queues a statement, copying its values. */
void checker_fix(struct checker *checker, const char *sql, const struct db_value *values);
void checker_drop_fixes(struct checker *checker);

/* The passes, in their order. */
int checker_pages(struct checker *checker);
int checker_inodes(struct checker *checker);
int checker_entries(struct checker *checker);
int checker_values(struct checker *checker);
int checker_extents(struct checker *checker);
int checker_chunks(struct checker *checker);
int checker_tree(struct checker *checker);
int checker_counts(struct checker *checker);
int checker_free_space(struct checker *checker);

/* Gives slots to the chunks that lack one. */
int checker_repair_chunks(struct checker *checker);

/* Reads or writes blocks as extents address them, all in one chunk if there are chunks. */
int checker_transfer(struct checker *checker, bool write, void *buffer, struct region blocks);

/* Ends one small step of a repair, and commits if the transaction has grown large. */
int checker_step(struct checker *checker, int status);

/* Carries out what the passes queued, and leaves the log empty. */
int checker_repair(struct checker *checker);

#endif
