/*
 * A scan runs forward until it meets damage. It then looks, in doubling steps, for a key beyond the
 * damage, reads backward from there until it meets the damage again, and goes on forward. So one
 * bad page costs only the rows on it, or under it.
 */
#include "store/salvage.h"

#define COLUMNS 5
#define ROWS_PER_PAGE_MAX 1024

/* A b-tree. The first column is a number, and the first part of its key. */
struct source {
    const char *forward, *backward, *insert;
};

#define SOURCE(select, key, descending, insert)                                          \
    {                                                                                    \
        "SELECT " select " WHERE " key " >= ? ORDER BY " key,                            \
            "SELECT " select " WHERE " key " >= ? AND " key " < ? ORDER BY " descending, \
            "INSERT OR IGNORE INTO " insert                                              \
    }

static const struct source sources[] = {
    SOURCE("* FROM counter", "id", "id DESC", "counter VALUES(?, ?, ?, ?, ?)"),
    SOURCE("* FROM inode", "ino", "ino DESC", "inode VALUES(?, ?, ?)"),
    /* The table of names and its index each hold every column, so either makes up for the other. */
    SOURCE("* FROM entry INDEXED BY sqlite_autoindex_entry_1", "dir", "dir DESC, name DESC",
           "entry VALUES(?, ?, ?, ?, ?)"),
    SOURCE("* FROM entry INDEXED BY entry_order", "dir", "dir DESC, cookie DESC",
           "entry VALUES(?, ?, ?, ?, ?)"),
    SOURCE("* FROM extent", "ino", "ino DESC, logical DESC", "extent VALUES(?, ?, ?, ?, ?)"),
    SOURCE("* FROM free", "stop", "stop DESC", "free VALUES(?, ?)"),
    SOURCE("* FROM symlink", "ino", "ino DESC", "symlink VALUES(?, ?)"),
    SOURCE("* FROM xattr", "id", "id DESC", "xattr VALUES(?, ?, ?, ?)"),
    /* Only with a slow tier, and so last. */
    SOURCE("* FROM chunk", "id", "id DESC", "chunk VALUES(?, ?)"),
};

struct scan {
    struct db *from, *to;
    const struct source *source;
    uint64_t budget; /* of rows: pages that are linked twice could yield them without end */
    uint64_t highest;
    int failure;
};

/* Returns whether it met damage. */
static bool copy_rows(struct scan *scan, const char *sql, const struct db_value *bounds)
{
    sqlite3_stmt *rows;
    int status = db_select(scan->from, sql, bounds, &rows);
    for (; status > 0 && scan->budget > 0; status = db_next(scan->from, rows), scan->budget--) {
        struct db_value values[COLUMNS + 1] = {0};
        for (int i = 0; i < sqlite3_column_count(rows); i++)
            values[i] = (struct db_value)DB_COLUMN(rows, i);
        if (db_number(rows, 0) > INT64_MAX)
            continue;
        scan->highest = max_u64(scan->highest, db_number(rows, 0));
        status = db_change(scan->to, scan->source->insert, values);
        if (status < 0 && status != -EUCLEAN) {
            scan->failure = status;
            break;
        }
    }
    sqlite3_reset(rows);
    if (status == -ENOMEM)
        scan->failure = status;
    return status < 0 && scan->failure == 0;
}

/* The first key, in doubling steps after `key`, from which a scan can start; or INT64_MAX. */
static uint64_t find_resumption(struct scan *scan, uint64_t key)
{
    for (uint64_t step = 1; step < INT64_MAX - key; step *= 2) {
        uint64_t row[COLUMNS];
        if (db_row(scan->from, scan->source->forward, DB_VALUES(DB_INT(key + step)), row) >= 0)
            return key + step;
    }
    return INT64_MAX;
}

static void copy_source(struct scan *scan)
{
    while (scan->highest < INT64_MAX && scan->budget > 0 && scan->failure == 0 &&
           copy_rows(scan, scan->source->forward, DB_VALUES(DB_INT(scan->highest)))) {
        uint64_t stopped = scan->highest, resumption = find_resumption(scan, stopped);
        copy_rows(scan, scan->source->backward, DB_VALUES(DB_INT(stopped), DB_INT(resumption)));
        scan->highest = resumption;
        scan->budget -= scan->budget > 0;
    }
}

int salvage_rows(struct db *from, struct db *to)
{
    for (size_t i = 0; i < ARRAY_COUNT(sources) - !superblock_tiered(&from->super); i++) {
        struct scan scan = {.from = from,
                            .to = to,
                            .source = &sources[i],
                            .budget = from->vfs.database_length / BLOCK_BYTES * ROWS_PER_PAGE_MAX};
        copy_source(&scan);
        if (scan.failure < 0)
            return scan.failure;
    }
    return 0;
}
