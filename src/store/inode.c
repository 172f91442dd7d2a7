/*
 * Inodes and the targets of symbolic links. A changed inode waits in memory until its slot is
 * wanted or a commit comes, because the next few calls tend to change it again or to destroy it.
 */
#include "store/internal.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

/* Each may free a chain of pages, which changes few of them. */
#define XATTRS_PER_HOLD 16

int store_inode_create(struct store *store, struct store_inode *inode, const char *target)
{
    size_t length = target ? strlen(target) : 0;
    if (length > STORE_TARGET_MAX)
        return -ENAMETOOLONG;
    if (!rows_inode_valid(inode) || S_ISLNK(inode->mode) != (length > 0))
        return -EINVAL;
    int status = store_change_begin(store, length);
    if (status < 0)
        return status;
    inode->ino = store->counters.next_ino++;
    store->counters.inodes++;
    status = rows_inode_insert(&store->db, inode);
    if (status == 0 && length > 0)
        status = db_change_one(&store->db, "INSERT OR IGNORE INTO symlink VALUES(?, ?)",
                               DB_VALUES(DB_INT(inode->ino), DB_BLOB(target, length)));
    return store_change_end(store, status);
}

static struct store_inode *slot_of(struct store *store, uint64_t ino)
{
    return &store->deferred[ino % STORE_DEFERRED];
}

static int vacate(struct store *store, struct store_inode *slot)
{
    int status = slot->ino ? rows_inode_update(&store->db, slot) : 0;
    if (status == 0)
        slot->ino = 0;
    return status;
}

int store_write_deferred(struct store *store)
{
    int status = 0;
    for (size_t i = 0; i < STORE_DEFERRED && status == 0; i++)
        status = vacate(store, &store->deferred[i]);
    return status;
}

int store_inode_get(struct store *store, uint64_t ino, struct store_inode *inode)
{
    if (ino != 0 && slot_of(store, ino)->ino == ino) {
        *inode = *slot_of(store, ino);
        return 0;
    }
    int status = rows_inode_get(&store->db, ino, inode);
    if (status == 0 && inode->nlink > 0 && S_ISDIR(inode->mode) != (inode->parent != 0))
        status = db_damaged(&store->db, "inode %" PRIu64 " has an impossible parent", ino);
    return status == -ENOENT ? status : store_lookup_end(store, status);
}

int store_inode_put(struct store *store, const struct store_inode *inode)
{
    if (inode->ino == 0 || !rows_inode_valid(inode))
        return -EINVAL;
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    struct store_inode *slot = slot_of(store, inode->ino);
    if (slot->ino != inode->ino)
        status = vacate(store, slot);
    if (status == 0) {
        *slot = *inode;
        store->db.changed = true;
    }
    return store_change_end(store, status);
}

int store_inode_target(struct store *store, uint64_t ino, char target[STORE_TARGET_MAX + 1])
{
    sqlite3_stmt *rows;
    int status = db_select(&store->db, "SELECT target FROM symlink WHERE ino = ?",
                           DB_VALUES(DB_INT(ino)), &rows);
    if (status == 0 || (status > 0 && !db_string(rows, 0, target, STORE_TARGET_MAX)))
        status = db_damaged(&store->db, "symbolic link %" PRIu64 " has no valid target", ino);
    sqlite3_reset(rows);
    return store_lookup_end(store, status);
}

/* Returns 1 if some may be left. */
static int delete_some_xattrs(struct db *db, uint64_t ino)
{
    for (int i = 0; i < XATTRS_PER_HOLD; i++) {
        uint64_t id = 0;
        int status = db_row(db, "SELECT id FROM xattr WHERE ino = ?", DB_VALUES(DB_INT(ino)), &id);
        if (status <= 0)
            return status;
        status = db_change_one(db, "DELETE FROM xattr WHERE id = ?", DB_VALUES(DB_INT(id)));
        if (status < 0)
            return status;
    }
    return 1;
}

/* Returns 1 if it needs another hold. */
static int delete_rows(struct store *store, const struct store_inode *inode)
{
    struct db *db = &store->db;
    int status = delete_some_xattrs(db, inode->ino);
    if (status == 0 && S_ISLNK(inode->mode))
        status = db_change(db, "DELETE FROM symlink WHERE ino = ?", DB_VALUES(DB_INT(inode->ino)));
    else if (status > 0)
        return status;
    if (status < 0)
        return status;
    store->counters.inodes -= store->counters.inodes > 0;
    store->hold_deleted = true;
    if (slot_of(store, inode->ino)->ino == inode->ino)
        slot_of(store, inode->ino)->ino = 0;
    return db_change_one(db, "DELETE FROM inode WHERE ino = ?", DB_VALUES(DB_INT(inode->ino)));
}

/* One hold's share of the work. Returns 1 if there is more. */
static int destroy_step(struct store *store, uint64_t ino, uint64_t *end)
{
    struct store_inode inode;
    int status = store_inode_get(store, ino, &inode);
    if (status < 0)
        return status;
    if (inode.nlink > 0)
        return -EBUSY;
    uint64_t freed;
    status = store_extent_remove(store, ino, 0, end, &freed);
    if (status < 0 || *end > 0)
        return status < 0 ? status : 1;
    status = delete_rows(store, &inode);
    return status > 0 ? status : store_change_end(store, status);
}

int store_inode_destroy(struct store *store, uint64_t ino)
{
    uint64_t end = ROWS_FILE_BLOCKS;
    int status;
    do {
        store_lock(store);
        status = destroy_step(store, ino, &end);
        store_unlock(store);
    } while (status > 0);
    return status;
}
