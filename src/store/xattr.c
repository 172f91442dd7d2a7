/* Extended attributes. */
#include "store/internal.h"

#include <inttypes.h>
#include <string.h>

static int bad_xattr(struct store *store, uint64_t ino)
{
    return db_damaged(&store->db, "inode %" PRIu64 " has an invalid extended attribute", ino);
}

int store_xattr_get(struct store *store, uint64_t ino, const char *name, void *value, size_t size)
{
    sqlite3_stmt *rows;
    int status = db_select(&store->db, "SELECT value FROM xattr WHERE ino = ? AND name = ?",
                           DB_VALUES(DB_INT(ino), DB_NAME(name)), &rows);
    if (status <= 0)
        return status == 0 ? -ENODATA : store_lookup_end(store, status);
    size_t length;
    const uint8_t *bytes = db_bytes(rows, 0, &length);
    bool valid = bytes && length <= STORE_XATTR_MAX;
    if (valid && size > 0 && length <= size)
        memcpy(value, bytes, length);
    sqlite3_reset(rows);
    if (!valid)
        return store_lookup_end(store, bad_xattr(store, ino));
    return size > 0 && length > size ? -ERANGE : (int)length;
}

/* Returns 1, or 0 if there was no such row. */
static int delete_row(struct db *db, uint64_t ino, const char *name)
{
    uint64_t id = 0;
    int status = db_row(db, "SELECT id FROM xattr WHERE ino = ? AND name = ?",
                        DB_VALUES(DB_INT(ino), DB_NAME(name)), &id);
    if (status <= 0)
        return status;
    status = db_change_one(db, "DELETE FROM xattr WHERE id = ?", DB_VALUES(DB_INT(id)));
    return status < 0 ? status : 1;
}

int store_xattr_set(struct store *store, uint64_t ino, const char *name, const void *value,
                    size_t size)
{
    if (!name[0] || strlen(name) > STORE_NAME_MAX)
        return -ERANGE;
    if (size > STORE_XATTR_MAX)
        return -E2BIG;
    int status = store_change_begin(store, size);
    if (status < 0)
        return status;
    /* Deleting first lets the new value use the old one's pages. */
    status = delete_row(&store->db, ino, name);
    if (status >= 0)
        status = db_change_one(&store->db, "INSERT OR IGNORE INTO xattr VALUES(NULL, ?, ?, ?)",
                               DB_VALUES(DB_INT(ino), DB_NAME(name), DB_BLOB(value, size)));
    return store_change_end(store, status);
}

int store_xattr_remove(struct store *store, uint64_t ino, const char *name)
{
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    status = delete_row(&store->db, ino, name);
    store->hold_deleted |= status > 0;
    return status == 0 ? -ENODATA : store_change_end(store, status);
}

int store_xattr_list(struct store *store, uint64_t ino,
                     bool (*visit)(void *context, const char *name), void *context)
{
    char name[STORE_NAME_MAX + 1], last[STORE_NAME_MAX + 1] = "";
    sqlite3_stmt *rows;
    int status = db_select(&store->db, "SELECT name FROM xattr WHERE ino = ? ORDER BY name",
                           DB_VALUES(DB_INT(ino)), &rows);
    for (; status > 0; status = db_next(&store->db, rows)) {
        /* Names must rise, or a tree whose pages are shared could be walked without end. */
        if (!db_string(rows, 0, name, STORE_NAME_MAX) || strcmp(name, last) <= 0)
            status = bad_xattr(store, ino);
        if (status < 0 || !visit(context, name))
            break;
        memcpy(last, name, strlen(name) + 1);
    }
    sqlite3_reset(rows);
    return store_lookup_end(store, status);
}
