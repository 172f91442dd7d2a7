/* Running prepared statements, and reading their columns without trusting them. */
#include "base/hash.h"
#include "store/db.h"

#include <string.h>

int db_failure(struct db *db, int code)
{
    int fault = db->vfs.fault;
    db->vfs.fault = 0;
    if (fault < 0) {
        db->error = db->vfs.fault_text;
        return fault;
    }
    switch (code & 0xff) {
    case SQLITE_NOMEM:
        return error_set(&db->error, -ENOMEM, "out of memory");
    case SQLITE_FULL:
        return error_set(&db->error, -ENOSPC, "the metadata region is full");
    default:
        /* Our statements are fixed and right, so whatever else goes wrong is the image's doing. */
        return db_damaged(db, "SQLite says: %s", sqlite3_errmsg(db->sqlite));
    }
}

static int prepare(struct db *db, const char *sql, sqlite3_stmt **prepared)
{
    size_t home = hash_reduce(hash_mix((uintptr_t)sql), DB_STATEMENTS);
    for (size_t i = 0; i < DB_STATEMENTS; i++) {
        struct db_statement *slot = &db->statements[(home + i) % DB_STATEMENTS];
        if (!slot->sql) {
            int code = sqlite3_prepare_v3(db->sqlite, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                          &slot->prepared, NULL);
            if (code != SQLITE_OK)
                return code;
            slot->sql = sql;
        }
        if (slot->sql == sql) {
            *prepared = slot->prepared;
            return SQLITE_OK;
        }
    }
    return SQLITE_NOMEM;
}

static int bind_value(sqlite3_stmt *prepared, int place, const struct db_value *value)
{
    if (value->kind == DB_INTEGER)
        return sqlite3_bind_int64(prepared, place, (sqlite3_int64)value->number);
    if (value->kind == DB_ANY)
        return sqlite3_bind_value(prepared, place, value->bytes);
    /* A null pointer would bind NULL, where an empty blob is meant. */
    return sqlite3_bind_blob64(prepared, place, value->bytes ? value->bytes : "", value->number,
                               SQLITE_STATIC);
}

int db_select(struct db *db, const char *sql, const struct db_value *values, sqlite3_stmt **rows)
{
    *rows = NULL;
    int code = prepare(db, sql, rows);
    for (int i = 0; code == SQLITE_OK && values && values[i].kind != DB_END; i++)
        code = bind_value(*rows, i + 1, &values[i]);
    return code == SQLITE_OK ? db_next(db, *rows) : db_failure(db, code);
}

int db_next(struct db *db, sqlite3_stmt *rows)
{
    int code = sqlite3_step(rows);
    if (code == SQLITE_ROW)
        return 1;
    int status = code == SQLITE_DONE ? 0 : db_failure(db, code);
    sqlite3_reset(rows);
    return status;
}

uint64_t db_number(sqlite3_stmt *rows, int column)
{
    sqlite3_value *value = sqlite3_column_value(rows, column);
    if (sqlite3_value_type(value) != SQLITE_INTEGER)
        return UINT64_MAX;
    sqlite3_int64 number = sqlite3_value_int64(value);
    return number < 0 ? UINT64_MAX : (uint64_t)number;
}

const uint8_t *db_bytes(sqlite3_stmt *rows, int column, size_t *size)
{
    *size = 0;
    if (sqlite3_column_type(rows, column) != SQLITE_BLOB)
        return NULL;
    const uint8_t *bytes = sqlite3_column_blob(rows, column);
    *size = (size_t)sqlite3_column_bytes(rows, column);
    return *size ? bytes : (const uint8_t *)"";
}

bool db_string(sqlite3_stmt *rows, int column, char *string, size_t limit)
{
    size_t size;
    const uint8_t *bytes = db_bytes(rows, column, &size);
    if (!bytes || size == 0 || size > limit || memchr(bytes, 0, size))
        return false;
    memcpy(string, bytes, size);
    string[size] = 0;
    return true;
}

int db_row(struct db *db, const char *sql, const struct db_value *values, uint64_t *numbers)
{
    sqlite3_stmt *rows;
    int status = db_select(db, sql, values, &rows);
    if (status <= 0)
        return status;
    for (int i = 0, count = sqlite3_column_count(rows); i < count; i++)
        numbers[i] = db_number(rows, i);
    sqlite3_reset(rows);
    return 1;
}

int db_change(struct db *db, const char *sql, const struct db_value *values)
{
    sqlite3_stmt *rows;
    db->changed = true;
    int status = db_select(db, sql, values, &rows);
    return status < 0 ? status : sqlite3_changes(db->sqlite);
}

int db_change_one(struct db *db, const char *sql, const struct db_value *values)
{
    int count = db_change(db, sql, values);
    if (count < 0)
        return count;
    return count == 1 ? 0 : db_damaged(db, "%d rows, not one, answer to \"%s\"", count, sql);
}
