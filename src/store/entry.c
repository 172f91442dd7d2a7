/* Names in directories. Cookies come from one counter, so a listing is in order of creation. */
#include "store/internal.h"

#include <inttypes.h>
#include <string.h>

static bool ino_valid(const struct store *store, uint64_t ino)
{
    return ino > STORE_ROOT && ino < store->counters.next_ino;
}

static int bad_entry(struct store *store, uint64_t dir)
{
    return db_damaged(&store->db, "directory %" PRIu64 " has an entry out of range", dir);
}

int store_entry_find(struct store *store, uint64_t dir, const char *name, uint64_t *ino)
{
    int status = db_row(&store->db, "SELECT ino FROM entry WHERE dir = ? AND name = ?",
                        DB_VALUES(DB_INT(dir), DB_NAME(name)), ino);
    if (status == 0)
        return -ENOENT;
    if (status > 0 && !ino_valid(store, *ino))
        status = bad_entry(store, dir);
    return store_lookup_end(store, status);
}

int store_entry_set(struct store *store, uint64_t dir, const char *name, uint64_t ino,
                    uint32_t type)
{
    if (strlen(name) > STORE_NAME_MAX)
        return -ENAMETOOLONG;
    if (!rows_name_valid(name) || !rows_type_valid(type) || !ino_valid(store, ino))
        return -EINVAL;
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    struct store_entry entry = {name, ino, type, store->counters.next_cookie};
    status = rows_entry_insert(&store->db, dir, &entry);
    if (status > 0)
        store->counters.next_cookie++;
    if (status == 0)
        status = db_change_one(
            &store->db, "UPDATE OR IGNORE entry SET ino = ?, type = ? WHERE dir = ? AND name = ?",
            DB_VALUES(DB_INT(ino), DB_INT(type >> ROWS_TYPE_SHIFT), DB_INT(dir), DB_NAME(name)));
    return store_change_end(store, status);
}

int store_entry_remove(struct store *store, uint64_t dir, const char *name)
{
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    status = db_change(&store->db, "DELETE FROM entry WHERE dir = ? AND name = ?",
                       DB_VALUES(DB_INT(dir), DB_NAME(name)));
    store->hold_deleted |= status > 0;
    return status == 0 ? -ENOENT : store_change_end(store, status);
}

int store_entry_list(struct store *store, uint64_t dir, uint64_t after,
                     bool (*visit)(void *context, const struct store_entry *entry), void *context)
{
    after = clamp_u64(after, COUNTERS_FIRST_COOKIE - 1, INT64_MAX);
    sqlite3_stmt *rows;
    int status = db_select(&store->db,
                           "SELECT name, ino, type, cookie FROM entry INDEXED BY entry_order "
                           "WHERE dir = ? AND cookie > ? ORDER BY cookie",
                           DB_VALUES(DB_INT(dir), DB_INT(after)), &rows);
    for (; status > 0; status = db_next(&store->db, rows)) {
        char name[STORE_NAME_MAX + 1];
        uint64_t type = min_u64(db_number(rows, 2), UINT8_MAX) << ROWS_TYPE_SHIFT;
        struct store_entry entry = {name, db_number(rows, 1), (uint32_t)type, db_number(rows, 3)};
        if (!db_string(rows, 0, name, STORE_NAME_MAX) || !rows_name_valid(name) ||
            !ino_valid(store, entry.ino) || !rows_type_valid(type) || entry.cookie <= after ||
            entry.cookie >= store->counters.next_cookie)
            status = bad_entry(store, dir);
        if (status < 0 || !visit(context, &entry))
            break;
        after = entry.cookie;
    }
    sqlite3_reset(rows);
    return store_lookup_end(store, status);
}

uint64_t store_entry_next_cookie(const struct store *store)
{
    return store->counters.next_cookie;
}
