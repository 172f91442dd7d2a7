/* Opening, committing and checkpointing. */
#include "store/db.h"

#include "store/schema.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

/*
 * SQLite does not tell how many pages are dirty. But with spilling off, its cache outgrows
 * CACHE_PAGES only when they all are, and it does tell the cache's size.
 */
#define CACHE_PAGES 1408
#define WIDE_CACHE_PAGES 65536
#define CROWDED_BYTES (1600 * BLOCK_BYTES)
_Static_assert(CROWDED_BYTES / BLOCK_BYTES + DB_STEP_PAGES + DB_LAST_PAGES < WAL_COMMIT_PAGES,
               "log too small");

static void configure_library(void)
{
    /* Statistics cost a global lock in each malloc. This fails harmlessly if SQLite is in use. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

int db_init(struct db *db, struct device *device, const struct superblock *super)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, configure_library);
    *db = (struct db){.super = *super};
    if (vfs_init(&db->vfs, device, &db->super) < 0)
        return error_set(&db->error, -ENOMEM, "out of memory");
    /* Reseeds, so that a forked child does not give its log the salts of an earlier child's. */
    sqlite3_randomness(0, NULL);
    return 0;
}

void db_close(struct db *db)
{
    db->vfs.frozen = true;
    for (size_t i = 0; i < DB_STATEMENTS; i++)
        sqlite3_finalize(db->statements[i].prepared);
    sqlite3_close(db->sqlite);
    vfs_destroy(&db->vfs);
}

static int device_failure(struct db *db, int status, const char *action)
{
    return error_set(&db->error, -EIO, "cannot %s: %s", action, error_name(status));
}

int db_find_log(struct db *db)
{
    int status = wal_examine(&db->vfs.log, &db->survey);
    if (status < 0)
        return device_failure(db, status, "read the metadata log");
    db->vfs.log_length = db->survey.state == WAL_EMPTY ? 0 : db->vfs.log.size;
    if (db->survey.state == WAL_BAD_HEADER)
        return db_damaged(db, "the log's header is damaged, so commits may be lost");
    if (db->survey.state == WAL_BAD_FRAME)
        return db_damaged(db, "log frame %" PRIu64 " is damaged, so the commits after it are lost",
                          db->survey.bad);
    return 0;
}

static int execute(struct db *db, const char *sql)
{
    int code = sqlite3_exec(db->sqlite, sql, NULL, NULL, NULL);
    return code == SQLITE_OK ? 0 : db_failure(db, code);
}

/* The same for a statement that runs often and returns no rows. */
static int run(struct db *db, const char *sql)
{
    sqlite3_stmt *rows;
    return db_select(db, sql, NULL, &rows);
}

/* An image may come from anyone. */
static void harden(sqlite3 *sqlite)
{
    static const int switches[][2] = {
        {SQLITE_DBCONFIG_DEFENSIVE, 1},      {SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0},
        {SQLITE_DBCONFIG_ENABLE_TRIGGER, 0}, {SQLITE_DBCONFIG_ENABLE_VIEW, 0},
        {SQLITE_DBCONFIG_ENABLE_FKEY, 0},    {SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1},
    };
    static const int limits[][2] = {
        {SQLITE_LIMIT_LENGTH, 320 * 1024}, {SQLITE_LIMIT_SQL_LENGTH, 1024},
        {SQLITE_LIMIT_COLUMN, 16},         {SQLITE_LIMIT_EXPR_DEPTH, 16},
        {SQLITE_LIMIT_COMPOUND_SELECT, 4}, {SQLITE_LIMIT_ATTACHED, 0},
    };
    for (size_t i = 0; i < ARRAY_COUNT(switches); i++)
        sqlite3_db_config(sqlite, switches[i][0], switches[i][1], NULL);
    for (size_t i = 0; i < ARRAY_COUNT(limits); i++)
        sqlite3_limit(sqlite, limits[i][0], limits[i][1]);
    sqlite3_drop_modules(sqlite, NULL);
}

static int connect_sqlite(struct db *db)
{
    int flags = SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE |
                (db->vfs.frozen ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE);
    int code = sqlite3_open_v2("metadata", &db->sqlite, flags, db->vfs.name);
    if (code != SQLITE_OK)
        return db_failure(db, code);
    harden(db->sqlite);
    /* Before the first read, or SQLite would want shared memory for the log's index. */
    return execute(db, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cell_size_check = ON");
}

static int configure(struct db *db)
{
    char sql[320];
    snprintf(sql, sizeof(sql),
             "PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0; PRAGMA mmap_size = 0;"
             "PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY; PRAGMA cache_size = %d;"
             "PRAGMA cache_spill = OFF; PRAGMA max_page_count = %" PRIu64,
             CACHE_PAGES, superblock_database_pages(&db->super));
    return execute(db, sql);
}

/* Whether the header, as of the last commit, has the settings that everything here assumes. */
static int verify_header(struct db *db)
{
    uint64_t page_bytes = 0, pages = 0, vacuum = 0;
    int status = db_row(db, "PRAGMA page_size", NULL, &page_bytes);
    if (status >= 0)
        status = db_row(db, "PRAGMA page_count", NULL, &pages);
    if (status >= 0)
        status = db_row(db, "PRAGMA auto_vacuum", NULL, &vacuum);
    sqlite3_stmt *rows = NULL;
    if (status >= 0)
        status = db_select(db, "PRAGMA journal_mode", NULL, &rows);
    if (status < 0)
        return status;
    const char *mode = status ? (const char *)sqlite3_column_text(rows, 0) : NULL;
    bool logged = mode && strcmp(mode, "wal") == 0;
    sqlite3_reset(rows);
    int reserved = -1;
    sqlite3_file_control(db->sqlite, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    if (!logged || page_bytes != BLOCK_BYTES || reserved != VFS_CHECKSUM_BYTES || vacuum != 0 ||
        pages > superblock_database_pages(&db->super))
        return db_damaged(db, "the database's header is not that of grainfs");
    return 0;
}

int db_open(struct db *db)
{
    int status = vfs_find_database(&db->vfs);
    if (status < 0)
        return device_failure(db, status, "read the metadata database");
    status = connect_sqlite(db);
    if (status == 0)
        status = configure(db);
    if (status == 0)
        status = run(db, "BEGIN");
    if (status == 0)
        status = schema_verify(db);
    return status < 0 ? status : verify_header(db);
}

int db_create(struct db *db)
{
    int status = vfs_erase_log(&db->vfs);
    if (status < 0)
        return device_failure(db, status, "write the metadata log");
    status = connect_sqlite(db);
    if (status == 0)
        status = execute(db, "PRAGMA page_size = 4096; PRAGMA auto_vacuum = NONE");
    if (status < 0)
        return status;
    int reserved = VFS_CHECKSUM_BYTES;
    sqlite3_file_control(db->sqlite, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    /* Straight into the regions: there is nothing yet for a log to protect. */
    status = execute(db, "PRAGMA journal_mode = MEMORY");
    if (status == 0)
        status = configure(db);
    if (status == 0)
        status = execute(db, "PRAGMA cache_spill = ON; BEGIN");
    return status < 0 ? status : schema_create(db);
}

int db_finish(struct db *db)
{
    int status = execute(db, "COMMIT; PRAGMA journal_mode = WAL");
    return status < 0 ? status : verify_header(db);
}

int db_widen_cache(struct db *db, bool wide)
{
    char sql[64];
    snprintf(sql, sizeof(sql), "PRAGMA cache_size = %d", wide ? WIDE_CACHE_PAGES : CACHE_PAGES);
    return execute(db, sql);
}

static int end_transaction(struct db *db, bool checkpoint)
{
    int status = run(db, "COMMIT");
    if (status < 0)
        return status;
    db->changed = false;
    uint64_t needed = wal_commit_bytes(superblock_database_pages(&db->super));
    if (db->vfs.log_length > 0 && (checkpoint || db->vfs.log_length + needed > db->vfs.log.size)) {
        int code =
            sqlite3_wal_checkpoint_v2(db->sqlite, "main", SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
        if (code != SQLITE_OK)
            return db_failure(db, code);
    }
    return run(db, "BEGIN");
}

int db_commit(struct db *db)
{
    int status = vfs_flush(&db->vfs);
    if (status < 0)
        return device_failure(db, status, "flush");
    return end_transaction(db, false);
}

int db_commit_to_log(struct db *db)
{
    db->changed = false;
    return execute(db, "COMMIT; BEGIN");
}

int db_checkpoint(struct db *db)
{
    return end_transaction(db, true);
}

bool db_crowded(struct db *db)
{
    int bytes = 0, peak = 0;
    sqlite3_db_status(db->sqlite, SQLITE_DBSTATUS_CACHE_USED, &bytes, &peak, 0);
    return (uint64_t)bytes > CROWDED_BYTES;
}

bool db_rolled_back(struct db *db)
{
    return sqlite3_get_autocommit(db->sqlite);
}

int db_used_pages(struct db *db, uint64_t *pages)
{
    uint64_t total = 0, unused = 0;
    int status = db_row(db, "PRAGMA page_count", NULL, &total);
    if (status >= 0)
        status = db_row(db, "PRAGMA freelist_count", NULL, &unused);
    if (status < 0)
        return status;
    if (unused > total)
        return db_damaged(db, "the database has more free pages than pages");
    *pages = total - unused;
    return 0;
}
