/*
 * The SQLite connection to an image. Not thread-safe.
 *
 * 1. From db_open() on, a transaction is always open; db_commit() ends one and begins the next.
 * 2. Changed pages stay in memory until their commit. A caller that commits when db_crowded() says
 *    so, and changes at most DB_STEP_PAGES between asking and DB_LAST_PAGES more before the commit,
 *    stays within WAL_COMMIT_PAGES.
 * 3. After each commit the log has room for the largest next one.
 * 4. Each failure leaves its cause, without the image's name, in `error`.
 */
#ifndef GRAINFS_STORE_DB_H
#define GRAINFS_STORE_DB_H

#include "store/vfs.h"

#include <errno.h>
#include <string.h>

#define DB_STEP_PAGES 384
#define DB_LAST_PAGES 56
#define DB_STATEMENTS 128

struct db_statement {
    const char *sql;
    sqlite3_stmt *prepared;
};

struct db {
    struct superblock super;
    struct vfs vfs;
    sqlite3 *sqlite;
    struct wal_survey survey; /* what db_find_log() saw */
    bool changed;             /* since the last commit */
    struct error error;
    struct db_statement statements[DB_STATEMENTS];
};

/* Prepares to open or create. Call db_close() whether or not this, or any later call, fails. */
int db_init(struct db *db, struct device *device, const struct superblock *super);

/* Looks the log over; -EUCLEAN if commits are lost. db_open() then uses those before the damage. */
int db_find_log(struct db *db);

/* Opens the database as of the log's last commit, and checks its schema. Writes nothing. */
int db_open(struct db *db);

/*
 * Makes a new database, with empty tables, over whatever the regions held. Fill it, with no limit
 * on the transaction's size; it is valid once db_finish() has made it durable. Then close it.
 */
int db_create(struct db *db);
int db_finish(struct db *db);

/* Makes the cache large, for reading everything, or small again, as it must be for changes. */
int db_widen_cache(struct db *db, bool wide);

/* Drops the open transaction and writes nothing. */
void db_close(struct db *db);

/* Flushes earlier writes to the device, then commits. */
int db_commit(struct db *db);

/* Commits without rule 3, so that the database's regions are not written. Checkpoint next. */
int db_commit_to_log(struct db *db);

/* Copies the log into the database and empties it. The transaction must have no changes. */
int db_checkpoint(struct db *db);

bool db_crowded(struct db *db);

/* Whether SQLite has rolled the transaction back, as it may after any error. */
bool db_rolled_back(struct db *db);

/* Counts the pages that hold anything. */
int db_used_pages(struct db *db, uint64_t *pages);

/* Turns one of SQLite's failure codes into ours, and fills `error`. */
int db_failure(struct db *db, int code);

/* As an expression: names damage in `error` and yields -EUCLEAN. */
#define db_damaged(db, ...) error_set(&(db)->error, -EUCLEAN, __VA_ARGS__)

/* ---- Statements. `sql` is a literal: it is prepared once and then found by its address. ---- */

struct db_value {
    enum {
        DB_END,
        DB_INTEGER,
        DB_BYTES,
        DB_ANY
    } kind;
    uint64_t number;   /* the integer, or the count of bytes */
    const void *bytes; /* or, for DB_ANY, a sqlite3_value */
};

#define DB_INT(value)             \
    {                             \
        DB_INTEGER, (value), NULL \
    }
#define DB_BLOB(bytes, size)      \
    {                             \
        DB_BYTES, (size), (bytes) \
    }
#define DB_COLUMN(rows, column)                           \
    {                                                     \
        DB_ANY, 0, sqlite3_column_value((rows), (column)) \
    }
#define DB_NAME(name) DB_BLOB((name), strlen(name))
#define DB_VALUES(...) ((const struct db_value[]){__VA_ARGS__, {DB_END, 0, NULL}})

/*
 * Returns 1 at a row, 0 at the end, or an error. To stop at a row, call sqlite3_reset(). `values`
 * may be NULL; its bytes must last as long as the rows are read.
 */
int db_select(struct db *db, const char *sql, const struct db_value *values, sqlite3_stmt **rows);
int db_next(struct db *db, sqlite3_stmt *rows);

/* A column as a number; UINT64_MAX, which no range check passes, if negative or of another type. */
uint64_t db_number(sqlite3_stmt *rows, int column);

/* A column's bytes; NULL if it is not a blob. */
const uint8_t *db_bytes(sqlite3_stmt *rows, int column, size_t *size);

/* Copies a column of 1 to `limit` bytes, none of them NUL, as a string; or returns false. */
bool db_string(sqlite3_stmt *rows, int column, char *string, size_t limit);

/* Reads every column of the first row with db_number(). Returns 1, 0 for no row, or an error. */
int db_row(struct db *db, const char *sql, const struct db_value *values, uint64_t *numbers);

/* Returns how many rows changed, or an error. */
int db_change(struct db *db, const char *sql, const struct db_value *values);

/* For a change that a sound image always makes to exactly one row. Returns 0 or an error. */
int db_change_one(struct db *db, const char *sql, const struct db_value *values);

#endif
