/* What the policies have learned. The store keeps the bytes and knows nothing of them. */
#include "store/internal.h"

#include <stdlib.h>
#include <string.h>

int store_model_get(struct store *store, const char *name, void **bytes, size_t *size)
{
    sqlite3_stmt *rows;
    int status = db_select(&store->db, "SELECT value FROM model WHERE name = ?",
                           DB_VALUES(DB_NAME(name)), &rows);
    if (status <= 0)
        return status == 0 ? -ENOENT : store_lookup_end(store, status);
    const uint8_t *value = db_bytes(rows, 0, size);
    if (!value || *size > STORE_MODEL_MAX)
        status = db_damaged(&store->db, "the saved model '%s' is invalid", name);
    else if ((*bytes = malloc(*size + 1)))
        memcpy(*bytes, value, *size);
    else
        status = error_set(&store->db.error, -ENOMEM, "out of memory");
    sqlite3_reset(rows);
    return store_lookup_end(store, status);
}

/* A page covers the name, and the part of the last page that is left empty. */
static uint64_t cost_of(uint64_t size)
{
    return min_u64(size, STORE_MODEL_MAX) + BLOCK_BYTES;
}

/* Gives -ENOSPC unless the models' share, and the database, have room for the change. */
static int check_room(struct store *store, const char *name, size_t size)
{
    uint64_t share = space_model_share(store->space.meta_bytes), total = cost_of(size), old = 0;
    sqlite3_stmt *rows;
    int status = db_select(&store->db, "SELECT name = ?, length(value) FROM model",
                           DB_VALUES(DB_NAME(name)), &rows);
    for (; status > 0 && total <= share; status = db_next(&store->db, rows)) {
        if (db_number(rows, 0) == 1 && old == 0)
            old = cost_of(db_number(rows, 1));
        else
            total += cost_of(db_number(rows, 1));
    }
    sqlite3_reset(rows);
    if (status < 0)
        return store_lookup_end(store, status);
    if (total > share)
        return -ENOSPC;
    return cost_of(size) > old ? store_check_room(store, cost_of(size) - old) : 0;
}

int store_model_put(struct store *store, const char *name, const void *bytes, size_t size)
{
    if (!name[0] || strlen(name) > STORE_NAME_MAX)
        return -ERANGE;
    if (size > STORE_MODEL_MAX)
        return -E2BIG;
    int status = store_change_begin(store, 0);
    if (status == 0)
        status = check_room(store, name, size);
    if (status < 0)
        return status;
    /* Deleting first lets the new value use the old one's pages. */
    status = db_change(&store->db, "DELETE FROM model WHERE name = ?", DB_VALUES(DB_NAME(name)));
    if (status >= 0)
        status = db_change_one(&store->db, "INSERT OR IGNORE INTO model VALUES(?, ?)",
                               DB_VALUES(DB_NAME(name), DB_BLOB(bytes, size)));
    return store_change_end(store, status);
}
