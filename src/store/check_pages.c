/* The first pass: the log, each page's checksum, and SQLite's own structure. */
#include "store/bytes.h"
#include "store/checker.h"

static bool page_sound(struct checker *checker, uint8_t *page, uint64_t number)
{
    int status = vfs_read_page(&checker->db.vfs, page, number);
    if (status < 0)
        checker_report(checker, CHECK_PAGE, "database page %" PRIu64 " %s", number,
                       status == -EUCLEAN ? "has a wrong checksum" : "cannot be read");
    checker->broken |= status < 0;
    return status == 0;
}

/* Reading in order is fast, and names every bad page where SQLite would stop at the first. */
static void scan_pages(struct checker *checker)
{
    uint8_t page[BLOCK_BYTES];
    if (!page_sound(checker, page, 1))
        return;
    uint64_t pages = min_u64(bytes_get32_big(page + VFS_HEADER_PAGE_COUNT),
                             superblock_database_pages(&checker->db.super));
    for (uint64_t number = 2; number <= pages; number++)
        if (number != VFS_UNUSED_PAGE)
            page_sound(checker, page, number);
}

static int check_integrity(struct db *db)
{
    sqlite3_stmt *rows;
    int status = db_select(db, "PRAGMA integrity_check(1)", NULL, &rows);
    if (status <= 0)
        return status;
    const char *text = (const char *)sqlite3_column_text(rows, 0);
    if (db->vfs.fault || !text) {
        status = db_failure(db, SQLITE_NOMEM);
    } else if (strcmp(text, "ok") != 0) {
        const char *last_line = strrchr(text, '\n');
        status = db_damaged(db, "SQLite says: %s", last_line ? last_line + 1 : text);
    }
    sqlite3_reset(rows);
    return status < 0 ? status : 0;
}

int checker_pages(struct checker *checker)
{
    struct db *db = &checker->db;
    int status = db_find_log(db);
    if (status < 0 && status != -EUCLEAN)
        return status;
    if (checker->damage.primary && db->survey.state == WAL_BAD_HEADER)
        return error_set(&db->error, -EMEDIUMTYPE,
                         "not a grainfs image: it was one, but its start has been overwritten");
    if (status < 0)
        checker_report(checker, CHECK_LOG, "%s", db->error.text);
    /* Under a log, a page torn by a checkpoint is no damage; only what SQLite reads counts. */
    if (db->survey.committed == 0)
        scan_pages(checker);
    if (checker->broken)
        return 0;
    status = db_open(db);
    if (status == 0)
        status = db_widen_cache(db, true);
    return status < 0 ? status : check_integrity(db);
}
