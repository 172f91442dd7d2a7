#include "store/schema.h"

#include <string.h>

#define OBJECTS_MAX 256

/*
 * This text is part of the format. Values are checked as they are read, not by constraints: a
 * statement that can abort makes SQLite copy each page that it touches.
 */
static const char *const definitions[] = {
    "CREATE TABLE counter(id INTEGER PRIMARY KEY, next_ino, next_cookie, inodes, extents)",
    "CREATE TABLE inode(ino INTEGER PRIMARY KEY, linked, record)",
    "CREATE INDEX inode_unlinked ON inode(linked) WHERE linked = 0",
    "CREATE TABLE entry(dir, name, cookie, ino, type, PRIMARY KEY(dir, name)) WITHOUT ROWID",
    "CREATE INDEX entry_order ON entry(dir, cookie, ino, type)",
    ("CREATE TABLE extent(ino, logical, physical, count, unwritten, PRIMARY KEY(ino, logical)) "
     "WITHOUT ROWID"),
    "CREATE TABLE free(stop INTEGER PRIMARY KEY, start)",
    "CREATE TABLE symlink(ino INTEGER PRIMARY KEY, target)",
    "CREATE TABLE xattr(id INTEGER PRIMARY KEY, ino, name, value)",
    "CREATE INDEX xattr_name ON xattr(ino, name)",
    "CREATE TABLE model(name PRIMARY KEY, value) WITHOUT ROWID",
    "CREATE TABLE chunk(id INTEGER PRIMARY KEY, places)",
};

/* The last belongs to the slow tier. */
static size_t definition_count(const struct db *db)
{
    return ARRAY_COUNT(definitions) - !superblock_tiered(&db->super);
}

int schema_create(struct db *db)
{
    int status = 0;
    for (size_t i = 0; i < definition_count(db) && status >= 0; i++)
        status = db_change(db, definitions[i], NULL);
    return status < 0 ? status : 0;
}

/* A feature's own tables and their indexes change nothing that our statements do. */
#define SCHEMA_ROWS                                                                  \
    "SELECT sql, type IN ('table', 'index') AND substr(tbl_name, 1, 2) = 'x_' FROM " \
    "sqlite_schema"

static bool expected(const struct db *db, sqlite3_stmt *rows, size_t place)
{
    if (place >= definition_count(db))
        return place < OBJECTS_MAX && superblock_extended(&db->super) && db_number(rows, 1) == 1;
    const char *sql = (const char *)sqlite3_column_text(rows, 0);
    return sql && strcmp(sql, definitions[place]) == 0;
}

int schema_verify(struct db *db)
{
    sqlite3_stmt *rows;
    size_t count = 0;
    int status = db_select(db, SCHEMA_ROWS, NULL, &rows);
    for (; status > 0 && expected(db, rows, count); count++)
        status = db_next(db, rows);
    sqlite3_reset(rows);
    if (status > 0 || (status == 0 && count < definition_count(db)))
        return db_damaged(db, "the database's schema is not that of grainfs");
    return status;
}

int counters_load(struct db *db, struct counters *counters)
{
    uint64_t row[4] = {0};
    int status = db_row(
        db, "SELECT next_ino, next_cookie, inodes, extents FROM counter WHERE id = 1", NULL, row);
    if (status < 0)
        return status;
    *counters = (struct counters){row[0], row[1], row[2], row[3]};
    if (max_u64(counters->next_ino, counters->next_cookie) > COUNTERS_LIMIT ||
        counters->inodes >= counters->next_ino || counters->next_cookie < COUNTERS_FIRST_COOKIE ||
        counters->extents > db->super.blocks + db->super.slow_blocks)
        return db_damaged(db, "the counters are missing or out of range");
    return 0;
}

int counters_save(struct db *db, const struct counters *counters)
{
    return db_change_one(db, "INSERT OR REPLACE INTO counter VALUES(1, ?, ?, ?, ?)",
                         DB_VALUES(DB_INT(counters->next_ino), DB_INT(counters->next_cookie),
                                   DB_INT(counters->inodes), DB_INT(counters->extents)));
}
