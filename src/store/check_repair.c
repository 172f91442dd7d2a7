/* Carrying out what an examination queued. A repair that is cut short is finished by the next. */
#include "base/clock.h"
#include "store/checker.h"
#include "store/extent_pieces.h"
#include "store/free_table.h"

#include <stdlib.h>

/* The smallest chunk, so that an aligned piece lies in one. */
#define COPY_BLOCKS (SUPERBLOCK_CHUNK_MIN / BLOCK_BYTES)

static int commit(struct checker *checker)
{
    struct device *slow = checker->options->slow;
    int status = slow ? device_flush(slow) : 0;
    if (status < 0)
        return error_set(&checker->db.error, status, "cannot flush %s: %s", slow->name,
                         error_name(status));
    return db_commit(&checker->db);
}

int checker_step(struct checker *checker, int status)
{
    if (status < 0)
        return status;
    return db_crowded(&checker->db) ? commit(checker) : 0;
}

static int copy_blocks(struct checker *checker, uint64_t from, struct region to)
{
    void *buffer = device_buffer(COPY_BLOCKS * BLOCK_BYTES);
    int status = buffer ? 0 : -ENOMEM;
    for (uint64_t at = to.start, count; at < region_end(to) && status == 0;
         at += count, from += count) {
        count = min_u64(COPY_BLOCKS - max_u64(at % COPY_BLOCKS, from % COPY_BLOCKS),
                        region_end(to) - at);
        status = checker_transfer(checker, false, buffer, (struct region){from, count});
        if (status == 0)
            status = checker_transfer(checker, true, buffer, (struct region){at, count});
    }
    free(buffer);
    if (status < 0)
        error_format(&checker->db.error, "cannot copy shared blocks: %s", error_name(status));
    return status;
}

/* Moves an extent, from its top, into `spare` blocks. What there is no room for becomes a hole. */
static int move_clone(struct checker *checker, struct runs *spare, struct clone clone)
{
    struct db *db = &checker->db;
    struct extent *rest = &clone.extent;
    struct region run;
    int status = 0;
    while (status == 0 && rest->count > 0 &&
           runs_find(spare, 0, min_u64(rest->count, runs_longest(spare)), &run)) {
        run.count = min_u64(run.count, rest->count);
        struct extent part = extent_part(rest, extent_end(rest) - run.count, extent_end(rest));
        status = part.unwritten ? 0 : copy_blocks(checker, part.physical, run);
        part.physical = run.start;
        rest->count -= part.count;
        if (status == 0)
            status = runs_remove(spare, run);
        if (status == 0)
            status = runs_remove(&checker->free, run);
        if (status == 0 && rest->count > 0)
            status = rows_extent_put(db, clone.ino, rest);
        if (status == 0)
            status = checker_step(checker, rows_extent_put(db, clone.ino, &part));
    }
    if (status == 0 && rest->count > 0)
        status = checker_step(checker, rows_extent_delete(db, clone.ino, rest->logical));
    return status;
}

static int move_clones(struct checker *checker)
{
    const struct clone *clones = checker->clones.items;
    struct runs spare = {0};
    int status = 0;
    for (struct region run = {0};
         status == 0 && runs_find(&checker->free, region_end(run), 1, &run);)
        status = runs_add(&spare, run);
    /* Blocks that only a clone uses count as free already, but have yet to be copied. */
    for (size_t i = 0; i < checker->clones.count && status == 0; i++)
        status = runs_exclude(&spare,
                              (struct region){clones[i].extent.physical, clones[i].extent.count});
    for (size_t i = 0; i < checker->clones.count && status == 0; i++)
        status = move_clone(checker, &spare, clones[i]);
    runs_clear(&spare);
    checker->free_wrong = true;
    return status;
}

static int write_node(struct db *db, const struct node *node)
{
    struct timespec now = clock_wall();
    struct store_inode inode = {
        .ino = node->ino, .mode = node->mode, .atime = now, .mtime = now, .ctime = now};
    int status = node->made ? 0 : rows_inode_get(db, node->ino, &inode);
    if (status < 0)
        return status == -ENOENT ? db_damaged(db, "inode %" PRIu64 " is gone", node->ino) : status;
    inode.nlink = node->nlink;
    inode.size = node->size;
    inode.blocks = node->blocks;
    inode.parent = node->parent;
    return node->made ? rows_inode_insert(db, &inode) : rows_inode_update(db, &inode);
}

static int write_free_space(struct checker *checker)
{
    struct db *db = &checker->db;
    int status, deleted;
    do {
        deleted =
            db_change(db, "DELETE FROM free WHERE stop IN (SELECT stop FROM free LIMIT 64)", NULL);
        status = checker_step(checker, deleted);
    } while (status == 0 && deleted > 0);
    for (struct region run = {0};
         status == 0 && runs_find(&checker->free, region_end(run), 1, &run);)
        status = checker_step(checker, free_table_give(db, run));
    return status;
}

static int write_counters(struct checker *checker)
{
    uint64_t rows[2] = {0};
    int status =
        db_row(&checker->db, "SELECT (SELECT count(*) FROM inode), (SELECT count(*) FROM extent)",
               NULL, rows);
    if (status < 0)
        return status;
    struct counters counters = {
        .next_ino = max_u64(checker->stored.next_ino, checker->counted.next_ino),
        .next_cookie = checker->next_cookie,
        .inodes = rows[0],
        .extents = rows[1],
    };
    return counters_save(&checker->db, &counters);
}

int checker_repair(struct checker *checker)
{
    struct db *db = &checker->db;
    int status = db_widen_cache(db, false);
    if (status == 0)
        status = db_checkpoint(db);
    const struct fix *fixes = checker->fixes.items;
    for (size_t i = 0; i < checker->fixes.count && status == 0; i++)
        status = checker_step(checker, db_change(db, fixes[i].sql, fixes[i].values));
    for (size_t i = 0; i < checker->nodes.count && status == 0; i++) {
        const struct node *node = checker_node_at(checker, i);
        if (node->changed || node->made)
            status = checker_step(checker, write_node(db, node));
    }
    if (status == 0)
        status = checker_repair_chunks(checker);
    if (status == 0 && checker->clones.count > 0)
        status = move_clones(checker);
    if (status == 0 && checker->free_wrong)
        status = write_free_space(checker);
    if (status == 0)
        status = write_counters(checker);
    if (status == 0)
        status = commit(checker);
    return status < 0 ? status : db_checkpoint(db);
}
