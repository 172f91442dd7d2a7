/*
 * The input is a list of changes to a small image: to rows through SQL, then to bytes of the
 * database and its log. Checksums are made right afterwards, so the changes reach the parsers.
 */
#include "exercise.h"
#include "specimen.h"
#include "store/bytes.h"
#include "store/db.h"

#define CHANGE_BYTES 12
#define CHANGES_MAX 32

/* Half the changes go to so many rows of a table: the directories, and the rarer kinds of file. */
#define FIRST_ROWS 8

enum {
    LOGGED = 1,
    NO_STAMP = 2,
    LAYOUT = 12, /* two bits, of which one value is */
    TIERED = 4
};
enum kind {
    ROW_SET,
    ROW_ADD,
    ROW_DELETE,
    ROW_RECORD,
    PAGE_HEAD,
    PAGE_ANY,
    LOG_BYTES,
    KINDS
};

const char fuzz_name[] = "image";
const unsigned fuzz_seeds = 100;

struct change {
    enum kind kind;
    uint64_t which, where, width, value;
};

static struct change take_change(struct fuzz_input *input)
{
    struct change change;
    change.kind = fuzz_take(input, 1) % KINDS;
    change.which = fuzz_take(input, 1);
    change.where = fuzz_take(input, 2);
    change.width = fuzz_take(input, 1);
    change.value = fuzz_take(input, CHANGE_BYTES - 5);
    return change;
}

static const struct column {
    const char *table, *key, *name;
} columns[] = {
    {"counter", "id", "next_ino"},
    {"counter", "id", "next_cookie"},
    {"counter", "id", "inodes"},
    {"counter", "id", "extents"},
    {"inode", "ino", "ino"},
    {"inode", "ino", "linked"},
    {"inode", "ino", "record"},
    {"entry", "dir, name", "dir"},
    {"entry", "dir, name", "name"},
    {"entry", "dir, name", "cookie"},
    {"entry", "dir, name", "ino"},
    {"entry", "dir, name", "type"},
    {"extent", "ino, logical", "ino"},
    {"extent", "ino, logical", "logical"},
    {"extent", "ino, logical", "physical"},
    {"extent", "ino, logical", "count"},
    {"extent", "ino, logical", "unwritten"},
    {"free", "stop", "stop"},
    {"free", "stop", "start"},
    {"symlink", "ino", "ino"},
    {"symlink", "ino", "target"},
    {"xattr", "id", "id"},
    {"xattr", "id", "ino"},
    {"xattr", "id", "name"},
    {"xattr", "id", "value"},
    {"model", "name", "name"},
    {"model", "name", "value"},
};

static const struct column chunk_columns[] = {{"chunk", "id", "id"}, {"chunk", "id", "places"}};

/* Half the time, the start of a field: mode, link count, size, blocks or parent. */
static int record_offset(struct change change)
{
    static const int fields[] = {0, 1, 12, 24, 25, 32, 40, 40};
    return change.which & 1 ? fields[change.which / 2 % ARRAY_COUNT(fields)]
                            : (int)change.which / 2 % 84;
}

static void bind_value(sqlite3_stmt *statement, struct change change)
{
    uint8_t bytes[8];
    bytes_put64(bytes, change.kind == ROW_RECORD && change.width & 1 ? change.value % FIRST_ROWS
                                                                     : change.value);
    switch (change.kind == ROW_RECORD ? 0 : change.width % 12) {
    case 0:
        sqlite3_bind_blob(statement, 1, bytes,
                          change.kind == ROW_RECORD ? 1 : change.width / 12 % 8, SQLITE_TRANSIENT);
        break;
    case 1:
        sqlite3_bind_null(statement, 1);
        break;
    case 2:
        sqlite3_bind_text(statement, 1, "3", 1, SQLITE_STATIC);
        break;
    case 3:
        sqlite3_bind_double(statement, 1, (double)(int8_t)change.value / 2);
        break;
    case 4:
        sqlite3_bind_int64(
            statement, 1,
            (sqlite3_int64)((UINT64_C(1) << change.value % 64) - change.value / 64 % 3));
        break;
    case 5:
        sqlite3_bind_int64(statement, 1, (sqlite3_int64)change.value);
        break;
    default:
        sqlite3_bind_int64(statement, 1, (int8_t)change.value >> change.width % 6);
    }
}

static void change_row(struct db *db, struct change change)
{
    size_t index = change.kind == ROW_RECORD ? 6 : change.which % ARRAY_COUNT(columns);
    bool chunks = superblock_tiered(&db->super) && (change.where & 512);
    const struct column *c =
        chunks ? &chunk_columns[change.kind == ROW_RECORD || change.which & 1] : &columns[index];
    int offset = chunks ? (int)change.which % 48 * 4 : record_offset(change);
    char action[200], sql[512];
    if (change.kind == ROW_DELETE)
        snprintf(action, sizeof(action), "DELETE FROM %s", c->table);
    else if (change.kind == ROW_RECORD)
        snprintf(action, sizeof(action),
                 "UPDATE %s SET %s = CAST(substr(%s, 1, %d) || ?1 || substr(%s, %d + 2) AS BLOB)",
                 c->table, c->name, c->name, offset, c->name, offset);
    else
        snprintf(action, sizeof(action), "UPDATE OR IGNORE %s SET %s = ?1 %s %s", c->table, c->name,
                 change.kind == ROW_ADD ? "+" : "", change.kind == ROW_ADD ? c->name : "");
    snprintf(sql, sizeof(sql),
             "%s WHERE (%s) IN (SELECT %s FROM %s LIMIT %d "
             "OFFSET %d %% (SELECT max(1, count(*)) FROM %s))",
             action, c->key, c->key, c->table, change.where >> 13 == 7 ? 9 : 1,
             (int)change.where % (change.where & 256 ? 256 : FIRST_ROWS), c->table);
    sqlite3_stmt *statement;
    fuzz_require(sqlite3_prepare_v2(db->sqlite, sql, -1, &statement, NULL) == SQLITE_OK);
    bind_value(statement, change);
    sqlite3_step(statement);
    sqlite3_finalize(statement);
}

static void change_rows(struct specimen *specimen, const struct change *changes, size_t count)
{
    struct db db;
    fuzz_require(db_init(&db, specimen->device, &specimen->super) == 0 && db_find_log(&db) == 0 &&
                 db_open(&db) == 0 && db_checkpoint(&db) == 0);
    sqlite3_limit(db.sqlite, SQLITE_LIMIT_EXPR_DEPTH, 100);
    for (size_t i = 0; i < count; i++)
        if (changes[i].kind <= ROW_RECORD)
            change_row(&db, changes[i]);
    fuzz_require(db_checkpoint(&db) == 0);
    db_close(&db);
}

static void change_bytes(uint8_t *bytes, size_t size, size_t at, struct change change)
{
    for (size_t i = 0; i <= change.width % 4 && at + i < size; i++)
        bytes[at + i] ^= (uint8_t)(change.value >> (8 * i));
}

static void change_page(struct specimen *specimen, struct change change, bool stamp)
{
    uint8_t page[BLOCK_BYTES];
    uint64_t number = 1 + change.which % 24;
    uint64_t offset = (specimen->super.database[0].start + number - 1) * BLOCK_BYTES;
    memory_device_peek(specimen->device, page, sizeof(page), offset);
    size_t range = change.kind == PAGE_ANY ? BLOCK_BYTES : number == 1 ? 128 : 24;
    change_bytes(page, sizeof(page), change.where % range, change);
    if (stamp)
        vfs_stamp_page(&specimen->super, page, number);
    memory_device_poke(specimen->device, page, sizeof(page), offset);
}

static void sum_words(uint32_t sum[2], const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i += 8) {
        uint32_t words[2];
        memcpy(words, bytes + i, sizeof(words));
        sum[0] += words[0] + sum[1];
        sum[1] += words[1] + sum[0];
    }
}

static void put_sum(uint8_t *at, const uint32_t sum[2])
{
    bytes_put32(at, __builtin_bswap32(sum[0]));
    bytes_put32(at + 4, __builtin_bswap32(sum[1]));
}

static void change_log(struct specimen *specimen, struct change change, bool stamp)
{
    enum {
        FRAMES = 24
    };
    static uint8_t log[WAL_HEADER_BYTES + FRAMES * WAL_FRAME_BYTES];
    uint64_t offset = specimen->super.log.start * BLOCK_BYTES;
    memory_device_peek(specimen->device, log, sizeof(log), offset);
    size_t within = change.where % (change.width & 4 ? WAL_FRAME_BYTES : 64);
    change_bytes(log, sizeof(log), change.which % FRAMES * WAL_FRAME_BYTES + within, change);
    if (stamp) {
        uint32_t sum[2] = {0};
        sum_words(sum, log, 24);
        put_sum(log + 24, sum);
        for (size_t i = 0; i < FRAMES; i++) {
            uint8_t *frame = log + WAL_HEADER_BYTES + i * WAL_FRAME_BYTES;
            sum_words(sum, frame, 8);
            sum_words(sum, frame + WAL_FRAME_HEADER_BYTES, BLOCK_BYTES);
            put_sum(frame + 16, sum);
        }
    }
    memory_device_poke(specimen->device, log, sizeof(log), offset);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz_input input = {data, size};
    uint64_t flags = fuzz_take(&input, 1);
    struct change changes[CHANGES_MAX];
    size_t count = 0;
    bool rows = false;
    for (; count < CHANGES_MAX && input.size > 0; count++) {
        changes[count] = take_change(&input);
        rows |= changes[count].kind <= ROW_RECORD;
    }
    struct specimen specimen = specimen_copy(flags & LOGGED, (flags & LAYOUT) == TIERED);
    if (rows)
        change_rows(&specimen, changes, count);
    for (size_t i = 0; i < count; i++) {
        if (changes[i].kind == LOG_BYTES)
            change_log(&specimen, changes[i], !(flags & NO_STAMP));
        else if (changes[i].kind > ROW_RECORD)
            change_page(&specimen, changes[i], !(flags & NO_STAMP));
    }
    exercise_image(&specimen);
    specimen_close(&specimen);
    return 0;
}

size_t fuzz_seed(struct random *random, uint8_t seed[FUZZ_SEED_MAX])
{
    return fuzz_random_bytes(random, seed, 1 + CHANGE_BYTES * (1 + random_below(random, 3)));
}
