/* A row's key is where its run stops, so the usual change, taking from the front, keeps the key. */
#include "store/free_table.h"

#include <inttypes.h>

static int check_row(struct db *db, uint64_t start, uint64_t stop)
{
    if (stop <= start || !superblock_holds_data(&db->super, start, stop - start))
        return db_damaged(db, "the free run that stops at block %" PRIu64 " is out of range", stop);
    return 0;
}

int free_table_load(struct db *db, struct runs *runs)
{
    sqlite3_stmt *rows;
    int status = db_select(db, "SELECT start, stop FROM free", NULL, &rows);
    for (; status > 0; status = db_next(db, rows)) {
        uint64_t start = db_number(rows, 0), stop = db_number(rows, 1);
        status = check_row(db, start, stop);
        if (status == 0)
            status = runs_add(runs, (struct region){start, stop - start});
        if (status == -EEXIST)
            status = db_damaged(db, "free runs overlap before block %" PRIu64, stop);
        if (status == -ENOMEM)
            error_format(&db->error, "out of memory");
        if (status < 0)
            break;
    }
    sqlite3_reset(rows);
    return status;
}

/* Finds the first run that stops after `block`. It is empty if there is none. */
static int find_after(struct db *db, uint64_t block, struct region *run)
{
    uint64_t row[2] = {0};
    int status = db_row(db, "SELECT start, stop FROM free WHERE stop > ? ORDER BY stop",
                        DB_VALUES(DB_INT(block)), row);
    *run = (struct region){row[0], row[1] - row[0]};
    return status > 0 ? check_row(db, row[0], row[1]) : status;
}

static int put_row(struct db *db, uint64_t start, uint64_t stop)
{
    return db_change_one(db, "INSERT OR REPLACE INTO free VALUES(?, ?)",
                         DB_VALUES(DB_INT(stop), DB_INT(start)));
}

static int delete_row(struct db *db, uint64_t stop)
{
    return db_change_one(db, "DELETE FROM free WHERE stop = ?", DB_VALUES(DB_INT(stop)));
}

int free_table_take(struct db *db, struct region run)
{
    /* A run that was allocated lies in one row, because rows that touch are always merged. */
    struct region row;
    int status = find_after(db, run.start, &row);
    if (status < 0)
        return status;
    if (row.start > run.start || region_end(row) < region_end(run))
        return db_damaged(db, "block %" PRIu64 " was allocated but is not free", run.start);
    if (region_end(run) < region_end(row))
        status = put_row(db, region_end(run), region_end(row));
    else
        status = delete_row(db, region_end(row));
    if (status == 0 && row.start < run.start)
        status = put_row(db, row.start, run.start);
    return status;
}

int free_table_give(struct db *db, struct region run)
{
    uint64_t start = run.start, stop = region_end(run);
    struct region row;
    int status = find_after(db, run.start - 1, &row);
    if (status == 0 && region_end(row) == run.start) {
        start = row.start;
        status = delete_row(db, run.start);
        if (status == 0)
            status = find_after(db, run.start, &row);
    }
    if (status < 0)
        return status;
    if (row.count > 0 && row.start < stop)
        return db_damaged(db, "block %" PRIu64 " is both in an extent and free",
                          max_u64(row.start, run.start));
    return put_row(db, start, row.start == stop ? region_end(row) : stop);
}
