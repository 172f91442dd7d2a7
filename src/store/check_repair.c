/* Carrying out what an examination queued. A repair that is cut short is finished by the next. */
#include "base/clock.h"
#include "store/checker.h"
#include "store/extent_pieces.h"
#include "store/free_table.h"

#include <stdlib.h>

#define COPY_BLOCKS UINT64_C(256)

/* Ends one small step, and commits if the transaction has grown large. */
static int step(struct db *db, int status)
{
    if (status < 0)
        return status;
    return db_crowded(db) ? db_commit(db) : 0;
}

static int copy_blocks(struct db *db, uint64_t from, struct region to)
{
    void *buffer = device_buffer(COPY_BLOCKS * BLOCK_BYTES);
    int status = buffer ? 0 : -ENOMEM;
    for (uint64_t done = 0; done < to.count && status == 0; done += COPY_BLOCKS) {
        size_t length = min_u64(COPY_BLOCKS, to.count - done) * BLOCK_BYTES;
        status = device_read(db->vfs.device, buffer, length, (from + done) * BLOCK_BYTES);
        if (status == 0)
            status = device_write(db->vfs.device, buffer, length, (to.start + done) * BLOCK_BYTES);
    }
    free(buffer);
    if (status < 0)
        error_format(&db->error, "cannot copy shared blocks: %s", error_name(status));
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
        status = part.unwritten ? 0 : copy_blocks(db, part.physical, run);
        part.physical = run.start;
        rest->count -= part.count;
        if (status == 0)
            status = runs_remove(spare, run);
        if (status == 0)
            status = runs_remove(&checker->free, run);
        if (status == 0 && rest->count > 0)
            status = rows_extent_put(db, clone.ino, rest);
        if (status == 0)
            status = step(db, rows_extent_put(db, clone.ino, &part));
    }
    if (status == 0 && rest->count > 0)
        status = step(db, rows_extent_delete(db, clone.ino, rest->logical));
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
        status = step(db, deleted);
    } while (status == 0 && deleted > 0);
    for (struct region run = {0};
         status == 0 && runs_find(&checker->free, region_end(run), 1, &run);)
        status = step(db, free_table_give(db, run));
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
        status = step(db, db_change(db, fixes[i].sql, fixes[i].values));
    for (size_t i = 0; i < checker->nodes.count && status == 0; i++) {
        const struct node *node = checker_node_at(checker, i);
        if (node->changed || node->made)
            status = step(db, write_node(db, node));
    }
    if (status == 0 && checker->clones.count > 0)
        status = move_clones(checker);
    if (status == 0 && checker->free_wrong)
        status = write_free_space(checker);
    if (status == 0)
        status = write_counters(checker);
    if (status == 0)
        status = db_commit(db);
    return status < 0 ? status : db_checkpoint(db);
}
