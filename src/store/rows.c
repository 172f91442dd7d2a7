#include "store/rows.h"

#include "base/clock.h"
#include "store/bytes.h"
#include "store/schema.h"

#include <inttypes.h>
#include <sys/stat.h>

/* An inode is one blob of fixed size, so that changing it never needs room. */
enum {
    AT_MODE = 0,
    AT_UID = 4,
    AT_GID = 8,
    AT_NLINK = 12,
    AT_RDEV = 16,
    AT_SIZE = 24,
    AT_BLOCKS = 32,
    AT_PARENT = 40,
    AT_ATIME = 48,
    AT_MTIME = 60,
    AT_CTIME = 72,
    RECORD_BYTES = 84,
};

bool rows_type_valid(uint64_t type)
{
    return type == S_IFREG || type == S_IFDIR || type == S_IFLNK || type == S_IFIFO ||
           type == S_IFSOCK || type == S_IFCHR || type == S_IFBLK;
}

bool rows_name_valid(const char *name)
{
    return name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

static bool time_valid(struct timespec time)
{
    return (uint64_t)time.tv_nsec < NS_PER_S;
}

bool rows_inode_valid(const struct store_inode *inode)
{
    return rows_type_valid(inode->mode & ~UINT32_C(07777)) &&
           inode->size <= (S_ISLNK(inode->mode) ? STORE_TARGET_MAX : STORE_FILE_MAX) &&
           inode->blocks <= ROWS_FILE_BLOCKS && inode->parent < COUNTERS_LIMIT &&
           time_valid(inode->atime) && time_valid(inode->mtime) && time_valid(inode->ctime);
}

static void put_time(uint8_t *at, struct timespec time)
{
    bytes_put64(at, (uint64_t)time.tv_sec);
    bytes_put32(at + 8, (uint32_t)time.tv_nsec);
}

static struct timespec get_time(const uint8_t *at)
{
    return (struct timespec){.tv_sec = (time_t)bytes_get64(at), .tv_nsec = bytes_get32(at + 8)};
}

bool rows_inode_decode(sqlite3_stmt *rows, int column, struct store_inode *inode)
{
    size_t size;
    const uint8_t *record = db_bytes(rows, column, &size);
    if (!record || size != RECORD_BYTES)
        return false;
    inode->mode = bytes_get32(record + AT_MODE);
    inode->uid = bytes_get32(record + AT_UID);
    inode->gid = bytes_get32(record + AT_GID);
    inode->nlink = bytes_get32(record + AT_NLINK);
    inode->rdev = bytes_get64(record + AT_RDEV);
    inode->size = bytes_get64(record + AT_SIZE);
    inode->blocks = bytes_get64(record + AT_BLOCKS);
    inode->parent = bytes_get64(record + AT_PARENT);
    inode->atime = get_time(record + AT_ATIME);
    inode->mtime = get_time(record + AT_MTIME);
    inode->ctime = get_time(record + AT_CTIME);
    return true;
}

int rows_inode_get(struct db *db, uint64_t ino, struct store_inode *inode)
{
    sqlite3_stmt *rows;
    int status =
        db_select(db, "SELECT record FROM inode WHERE ino = ?", DB_VALUES(DB_INT(ino)), &rows);
    if (status <= 0)
        return status < 0 ? status : -ENOENT;
    inode->ino = ino;
    bool valid = rows_inode_decode(rows, 0, inode) && rows_inode_valid(inode);
    sqlite3_reset(rows);
    return valid ? 0 : db_damaged(db, "inode %" PRIu64 " has a field out of range", ino);
}

static int write_inode(struct db *db, const char *sql, const struct store_inode *inode)
{
    uint8_t record[RECORD_BYTES];
    bytes_put32(record + AT_MODE, inode->mode);
    bytes_put32(record + AT_UID, inode->uid);
    bytes_put32(record + AT_GID, inode->gid);
    bytes_put32(record + AT_NLINK, inode->nlink);
    bytes_put64(record + AT_RDEV, inode->rdev);
    bytes_put64(record + AT_SIZE, inode->size);
    bytes_put64(record + AT_BLOCKS, inode->blocks);
    bytes_put64(record + AT_PARENT, inode->parent);
    put_time(record + AT_ATIME, inode->atime);
    put_time(record + AT_MTIME, inode->mtime);
    put_time(record + AT_CTIME, inode->ctime);
    return db_change_one(
        db, sql,
        DB_VALUES(DB_INT(inode->ino), DB_INT(inode->nlink != 0), DB_BLOB(record, sizeof(record))));
}

int rows_inode_insert(struct db *db, const struct store_inode *inode)
{
    return write_inode(db, "INSERT OR IGNORE INTO inode VALUES(?, ?, ?)", inode);
}

int rows_inode_update(struct db *db, const struct store_inode *inode)
{
    return write_inode(db, "UPDATE OR IGNORE inode SET linked = ?2, record = ?3 WHERE ino = ?1",
                       inode);
}

int rows_entry_insert(struct db *db, uint64_t dir, const struct store_entry *entry)
{
    return db_change(db, "INSERT OR IGNORE INTO entry VALUES(?, ?, ?, ?, ?)",
                     DB_VALUES(DB_INT(dir), DB_NAME(entry->name), DB_INT(entry->cookie),
                               DB_INT(entry->ino), DB_INT(entry->type >> ROWS_TYPE_SHIFT)));
}

bool rows_extent_decode(const struct db *db, sqlite3_stmt *rows, struct extent *extent)
{
    uint64_t logical = db_number(rows, 0), physical = db_number(rows, 1);
    uint64_t count = db_number(rows, 2), unwritten = db_number(rows, 3);
    *extent = (struct extent){logical, physical, (uint32_t)count, unwritten != 0};
    return logical < ROWS_FILE_BLOCKS && count <= ROWS_FILE_BLOCKS - logical && unwritten <= 1 &&
           superblock_holds_data(&db->super, physical, count);
}

int rows_extent_put(struct db *db, uint64_t ino, const struct extent *extent)
{
    return db_change_one(db, "INSERT OR REPLACE INTO extent VALUES(?, ?, ?, ?, ?)",
                         DB_VALUES(DB_INT(ino), DB_INT(extent->logical), DB_INT(extent->physical),
                                   DB_INT(extent->count), DB_INT(extent->unwritten)));
}

int rows_extent_delete(struct db *db, uint64_t ino, uint64_t logical)
{
    return db_change_one(db, "DELETE FROM extent WHERE ino = ? AND logical = ?",
                         DB_VALUES(DB_INT(ino), DB_INT(logical)));
}
